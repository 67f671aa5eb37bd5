//! How much memory the process may use.

use std::path::Path;

use rustix::process::{Resource, getrlimit};

/// The least limit of the process's control groups, of its data, and of half its address space: the mapped
/// files and the threads' stacks and heaps take address space too.
pub(crate) fn memory_limit() -> Option<u64> {
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let address_space = getrlimit(Resource::As).current.map(|bytes| bytes / 2);
    let limits =
        [group_limit(&groups, Path::new("/sys/fs/cgroup")), address_space, getrlimit(Resource::Data).current];
    limits.into_iter().flatten().min()
}

/// `groups` has a line for each hierarchy: a number, its controllers, and the path of the process's group.
/// A limit on any group above binds too. In a container the mount may show only the last, as its root.
fn group_limit(groups: &str, mount: &Path) -> Option<u64> {
    let mut limits = Vec::new();
    for line in groups.lines() {
        let [_, controllers, group] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        let (root, files) = match controllers {
            "" => (mount.to_owned(), &["memory.max", "memory.high"][..]),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (mount.join("memory"), &["memory.limit_in_bytes"][..])
            }
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            for file in files {
                let text = std::fs::read_to_string(root.join(group).join(file)).unwrap_or_default();
                limits.extend(text.trim().parse::<u64>());
            }
        }
    }
    limits.into_iter().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_limit_on_the_way_up_counts_in_both_kinds_of_hierarchy() {
        let mount = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("a/memory.max", "3000\n"),
            ("a/b/memory.max", "max\n"),
            ("a/c/memory.high", "2000\n"),
            ("memory/memory.limit_in_bytes", "5000\n"),
        ] {
            let path = mount.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        let limit = |groups| group_limit(groups, mount.path());
        assert_eq!(limit("0::/a/b\n"), Some(3000));
        assert_eq!(limit("0::/a/c\n"), Some(2000));
        assert_eq!(limit("5:cpu:/a\n4:memory:/hidden/by/the/container\n0::/\n"), Some(5000));
        assert_eq!([limit("0::/other\n"), limit("")], [None, None]);
    }
}
