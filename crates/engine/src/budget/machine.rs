//! How much memory this process may use, as Linux tells it.

use std::fs;
use std::path::Path;

/// The least of the machine's memory and the limits of the process's control groups, of version 1
/// or 2. `None` if the files under `root` name none.
pub(crate) fn available(root: &Path) -> Option<usize> {
    let read = |path: &Path| fs::read_to_string(root.join(path)).unwrap_or_default();
    let mut limits = Vec::from_iter(installed(&read("proc/meminfo".as_ref())));
    for line in read("proc/self/cgroup".as_ref()).lines() {
        let [_, controllers, group] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        let (mount, files): (&str, &[&str]) = match controllers {
            "" => ("sys/fs/cgroup", &["memory.max", "memory.high"]),
            _ if controllers.split(',').any(|it| it == "memory") => {
                ("sys/fs/cgroup/memory", &["memory.limit_in_bytes"])
            }
            _ => continue,
        };
        // A parent's limit binds too, and in a container the mount itself is the group.
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let texts = files.iter().map(|file| read(&Path::new(mount).join(group).join(file)));
            limits.extend(texts.filter_map(|text| text.trim().parse::<usize>().ok()));
        }
    }
    limits.into_iter().min()
}

fn installed(meminfo: &str) -> Option<usize> {
    let size = meminfo.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
    size.trim().strip_suffix(" kB")?.parse::<usize>().ok()?.checked_mul(1024)
}
