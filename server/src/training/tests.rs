use super::*;
use crate::store::{ShardSet, Ttl};

#[test]
fn writers_wait_only_for_what_they_add_while_a_first_training_is_due() {
    let (store, trainer, config) = (
        Box::<Store>::default(),
        Trainer::default(),
        Config::default(),
    );
    let mut pages = 0;
    let mut is_outrun_after = |megabytes: usize| {
        for _ in 0..megabytes * 16 {
            pages += 1;
            let key = format!("page:{pages}").into_bytes();
            let mut locked = store.lock(ShardSet::of(&key), 0);
            (locked.entry(&key)).set_string(&[b'x'; 64 << 10], Ttl::Keep);
        }
        trainer.review(&store.totals(), &config);
        trainer.is_outrun()
    };
    assert_eq!([40, 16, 1].map(&mut is_outrun_after), [false, false, true]);
    let mut schedule = trainer.schedule.lock();
    for it in store.totals().keyspaces {
        let (outcome, now) = (Status::Incompressible.into(), Instant::now());
        (schedule.history(&it.keyspace)).record(&it.usage, &it.usage, outcome, now, now);
    }
    drop(schedule);
    assert!(!is_outrun_after(20));
}

#[test]
fn a_review_during_a_load_starts_no_training_after_it() {
    let (store, trainer) = (Store::default(), Trainer::default());
    let config = Config {
        blitz_train_threshold: 100,
        ..Config::default()
    };
    for number in 0..300 {
        let key = format!("user:{number}").into_bytes();
        let mut locked = store.lock(ShardSet::of(&key), 0);
        (locked.entry(&key)).set_string(b"the same text in every row", Ttl::Keep);
    }
    trainer.review(&store.totals(), &config);
    assert!(trainer.has_waiting_jobs());
    trainer.resume(&store.totals());
    assert!(!trainer.has_waiting_jobs());
}
