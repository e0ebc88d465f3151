//! The memory limit of the container or service that the process runs in.

use std::fs;
use std::path::{Path, PathBuf};

/// Version 1 spells "no limit" as a number near 2^63.
const NO_LIMIT_FROM: u64 = 1 << 60;
/// Among them is the limit of the groups above, which a container often cannot see.
const V1_FIGURES: &str = "memory.stat";

/// The tightest limit on this process's control group or one above it, in cgroup v1 or v2.
pub fn cgroup_limit_bytes() -> Option<u64> {
    let read = |path: &Path| Some(String::from_utf8_lossy(&fs::read(path).ok()?).into_owned());
    limit_bytes(read)
}

fn limit_bytes(read: impl Fn(&Path) -> Option<String>) -> Option<u64> {
    let groups = read(Path::new("/proc/self/cgroup"))?;
    let mounts = read(Path::new("/proc/self/mountinfo"))?;
    let limit = |file: PathBuf| {
        let text = read(&file)?;
        let number = match file.ends_with(V1_FIGURES) {
            true => text
                .lines()
                .find_map(|line| line.strip_prefix("hierarchical_memory_limit "))?,
            false => &text,
        };
        number.trim().parse().ok()
    };
    let files = mounts.lines().filter_map(|line| limit_files(line, &groups));
    let limits = files.flatten().filter_map(limit);
    limits
        .filter(|bytes| (1..NO_LIMIT_FROM).contains(bytes))
        .min()
}

/// The files that can hold a limit under one line of `mountinfo`.
fn limit_files(mount: &str, groups: &str) -> Option<Vec<PathBuf>> {
    let has_memory = |list: &str| list.split(',').any(|word| word == "memory");
    let (place, filesystem) = mount.split_once(" - ")?;
    let (is_v2, files) = match filesystem.split(' ').collect::<Vec<_>>()[..] {
        // Above `memory.high` the process is not killed, but slowed almost to a halt.
        ["cgroup2", ..] => (true, ["memory.max", "memory.high"]),
        ["cgroup", _, options] if has_memory(options) => {
            (false, ["memory.limit_in_bytes", V1_FIGURES])
        }
        _ => return None,
    };
    let group = groups.lines().find_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let is_ours = if is_v2 {
            controllers.is_empty()
        } else {
            has_memory(controllers)
        };
        is_ours.then_some(group)
    })?;
    let mut fields = place.split(' ').skip(3).map(unescape);
    let (root, folder) = (fields.next()?, PathBuf::from(fields.next()?));
    // A container often has only its own part of the tree mounted.
    let below = Path::new(group).strip_prefix(root).ok()?;
    Some(
        below
            .ancestors()
            .flat_map(|group| files.map(|file| folder.join(group).join(file)))
            .collect(),
    )
}

/// `mountinfo` writes spaces and backslashes in octal, and systemd's names hold backslashes.
fn unescape(field: &str) -> String {
    field.replace("\\040", " ").replace("\\134", "\\")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(groups: &str, mounts: &str, files: &[(&str, &str)]) -> Option<u64> {
        let own = [
            ("/proc/self/cgroup", groups),
            ("/proc/self/mountinfo", mounts),
        ];
        limit_bytes(|path| {
            let found = own
                .iter()
                .chain(files)
                .find(|file| Path::new(file.0) == path);
            found.map(|file| format!("{}\n", file.1))
        })
    }

    #[test]
    fn version_2_takes_the_tightest_group_on_the_way_up() {
        let mounts =
            "1 0 8:1 / / rw - ext4 /dev/sda rw\n2 1 0:2 / /cg rw shared:4 - cgroup2 none rw";
        assert_eq!(
            limit("0::/", mounts, &[("/cg/memory.max", "128")]),
            Some(128)
        );
        assert_eq!(limit("0::/", mounts, &[("/cg/memory.max", "max")]), None);
        let files = [
            ("/cg/a/b/c/memory.max", "max"),
            ("/cg/a/b/memory.max", "300"),
            ("/cg/a/memory.max", "200"),
            ("/cg/other/memory.max", "1"),
        ];
        assert_eq!(limit("0::/a/b/c", mounts, &files), Some(200));
    }

    #[test]
    fn version_2_follows_the_throttling_limit_too() {
        let mounts = "2 1 0:2 / /cg rw - cgroup2 none rw";
        for (max, high, expected) in [("max", "96", 96), ("128", "96", 96), ("128", "max", 128)] {
            let files = [("/cg/a/memory.max", max), ("/cg/memory.high", high)];
            assert_eq!(limit("0::/a", mounts, &files), Some(expected));
        }
    }

    #[test]
    fn version_1_follows_a_parent_that_is_not_mounted() {
        let mounts = "2 1 0:2 /ecs/task/box /cg ro - cgroup cgroup rw,memory";
        let figures = "rss 5\nhierarchical_memory_limit 512\nhierarchical_memsw_limit 7";
        let files = [
            ("/cg/memory.limit_in_bytes", "9223372036854771712"),
            ("/cg/memory.stat", figures),
        ];
        assert_eq!(limit("4:memory:/ecs/task/box", mounts, &files), Some(512));
    }

    #[test]
    fn version_1_is_found_where_the_container_mounts_it() {
        let groups = "5:cpu,cpuacct:/x\n4:memory:/box/a\\x2db\n0::/";
        let file = "/cg/memory/memory.limit_in_bytes";
        let mounts = "2 1 0:2 /box/a\\134x2db /cg/memory ro - cgroup cgroup rw,memory";
        assert_eq!(limit(groups, mounts, &[(file, "64")]), Some(64));
        assert_eq!(
            limit(groups, mounts, &[(file, "9223372036854771712")]),
            None
        );
        assert_eq!(limit(groups, "", &[(file, "64")]), None);
    }
}
