package main

import (
	"maps"
	"os"
	"time"

	"github.com/redis/rueidis"
)

func rueidisScenario() steps {
	options := rueidis.ClientOption{InitAddress: []string{address}, Password: password}
	// Its client-side cache is on by default, and needs CLIENT TRACKING.
	options.DisableCache = os.Getenv("NO_CLIENT_CACHE") != ""
	client, other := must(rueidis.NewClient(options)), must(rueidis.NewClient(options))
	integer := func(command rueidis.Completed) int64 {
		return must(other.Do(ctx, command).AsInt64())
	}
	setItems := func(number int, items string) rueidis.Completed {
		return client.B().Hset().Key(key(number)).FieldValue().FieldValue("items", items).Build()
	}
	eachRow := func(command func(int) rueidis.Completed, check func(int, rueidis.RedisResult)) {
		for start := 0; start < rows; start += batchRows {
			commands := make(rueidis.Commands, batchRows)
			for offset := range commands {
				commands[offset] = command(start + offset)
			}
			for offset, reply := range client.DoMulti(ctx, commands...) {
				check(start+offset, reply)
			}
		}
	}

	load := func() {
		eachRow(func(number int) rueidis.Completed {
			fields := maps.All(row(number))
			return client.B().Hset().Key(key(number)).FieldValue().FieldValueIter(fields).Build()
		}, func(_ int, reply rueidis.RedisResult) {
			expect(must(reply.AsInt64()), 4)
		})
	}
	hashes := func() {
		eachRow(func(number int) rueidis.Completed {
			return client.B().Hgetall().Key(key(number)).Build()
		}, func(number int, reply rueidis.RedisResult) {
			expect(must(reply.AsStrMap()), row(number))
		})
	}
	scan := func() {
		scanner := rueidis.NewScanner(func(cursor uint64) (rueidis.ScanEntry, error) {
			command := client.B().Scan().Cursor(cursor).Match("order:*").Count(1000).Build()
			return client.Do(ctx, command).AsScanEntry()
		})
		seen := map[string]bool{}
		for found := range scanner.Iter() {
			seen[found] = true
		}
		expect(must(len(seen), scanner.Err()), rows)
	}
	transaction := func() {
		own, release := client.Dedicate()
		defer release()
		replies := must(own.DoMulti(ctx,
			own.B().Multi().Build(),
			own.B().Hincrby().Key(key(3)).Field("items").Increment(10).Build(),
			own.B().Hget().Key(key(3)).Field("price").Build(),
			own.B().Exec().Build(),
		)[3].ToArray())
		expect(must(replies[0].AsInt64()), 13)
		expect(must(replies[1].ToString()), "3.03")
	}
	watch := func() {
		own, release := client.Dedicate()
		defer release()
		must(own.Do(ctx, own.B().Watch().Key(key(4)).Build()).ToString())
		integer(setItems(4, "99"))
		aborted := own.DoMulti(ctx, own.B().Multi().Build(), setItems(4, "0"), own.B().Exec().Build())
		expect(rueidis.IsRedisNil(aborted[2].Error()), true)
	}
	expiry := func() {
		integer(client.B().Expire().Key(key(1)).Seconds(1000).Build())
		ttl := integer(client.B().Ttl().Key(key(1)).Build())
		expect(ttl > 0 && ttl <= 1000, true)
		integer(client.B().Pexpire().Key(key(2)).Milliseconds(20).Build())
		waitFor(func() bool { return integer(client.B().Exists().Key(key(2)).Build()) == 0 })
	}
	pubsub := func() {
		messages := make(chan string, 1)
		go client.Receive(ctx, client.B().Subscribe().Channel("news").Build(),
			func(message rueidis.PubSubMessage) { messages <- message.Message })
		waitFor(func() bool {
			return integer(client.B().Publish().Channel("news").Message("hello").Build()) == 1
		})
		expect(<-messages, "hello")
	}
	tracking := func() {
		cached := func() rueidis.RedisResult {
			return client.DoCache(ctx, client.B().Hget().Key(key(5)).Field("items").Cache(), time.Hour)
		}
		expect(must(cached().ToString()), "5")
		waitFor(func() bool { return cached().IsCacheHit() })
		integer(setItems(5, "6"))
		waitFor(func() bool { return must(cached().ToString()) == "6" })
	}
	return steps{
		"load": load, "hashes": hashes, "scan": scan, "transaction": transaction,
		"watch": watch, "expiry": expiry, "pubsub": pubsub, "tracking": tracking,
	}
}
