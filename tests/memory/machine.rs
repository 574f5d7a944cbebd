//! Finding the limit of a control group, in made-up trees of `/proc` and `/sys`.

#[path = "../../crates/engine/src/budget/machine.rs"]
mod subject;

use std::fs;

fn available(files: &[(&str, &str)]) -> Option<usize> {
    let root = tempfile::tempdir().unwrap();
    for (path, text) in files {
        let path = root.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    subject::available(root.path())
}

#[test]
fn the_least_limit_of_the_machine_and_of_any_enclosing_group_counts() {
    let machine = ("proc/meminfo", "MemTotal:       8 kB\nMemFree:        1 kB\n");
    assert_eq!(available(&[]), None);
    assert_eq!(available(&[machine]), Some(8192));

    let second = ("proc/self/cgroup", "0::/a/b\n");
    let own = ("sys/fs/cgroup/a/b/memory.max", "max\n");
    assert_eq!(available(&[machine, second, own]), Some(8192));
    let parent = ("sys/fs/cgroup/a/memory.max", "4000\n");
    assert_eq!(available(&[machine, second, own, parent]), Some(4000));

    let first = ("proc/self/cgroup", "5:pids:/other\n4:cpu,memory:/docker/1\n");
    let none = ("sys/fs/cgroup/memory/docker/1/memory.limit_in_bytes", "9223372036854771712\n");
    assert_eq!(available(&[machine, first, none]), Some(8192));
    let container = ("sys/fs/cgroup/memory/memory.limit_in_bytes", "3000\n");
    assert_eq!(available(&[machine, first, container]), Some(3000));
}
