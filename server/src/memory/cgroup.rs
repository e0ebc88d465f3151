//! The memory limit of the container or service that the process runs in.

use std::fs;
use std::path::{Path, PathBuf};

/// Version 1 spells "no limit" as a number near 2^63.
const NO_LIMIT_FROM: u64 = 1 << 60;

/// The tightest limit on this process's control group or one above it, in cgroup v1 or v2.
pub fn cgroup_limit_bytes() -> Option<u64> {
    let read = |path: &Path| Some(String::from_utf8_lossy(&fs::read(path).ok()?).into_owned());
    limit_bytes(read)
}

fn limit_bytes(read: impl Fn(&Path) -> Option<String>) -> Option<u64> {
    let groups = read(Path::new("/proc/self/cgroup"))?;
    let mounts = read(Path::new("/proc/self/mountinfo"))?;
    let files = mounts.lines().filter_map(|line| limit_files(line, &groups));
    let limits = files
        .flatten()
        .filter_map(|file| read(&file)?.trim().parse().ok());
    limits.filter(|&bytes| bytes < NO_LIMIT_FROM).min()
}

/// The files that can hold a limit under one line of `mountinfo`.
fn limit_files(mount: &str, groups: &str) -> Option<Vec<PathBuf>> {
    let has_memory = |list: &str| list.split(',').any(|word| word == "memory");
    let (place, filesystem) = mount.split_once(" - ")?;
    let (is_v2, file) = match filesystem.split(' ').collect::<Vec<_>>()[..] {
        ["cgroup2", ..] => (true, "memory.max"),
        ["cgroup", _, options] if has_memory(options) => (false, "memory.limit_in_bytes"),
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
            .map(|group| folder.join(group).join(file))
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
