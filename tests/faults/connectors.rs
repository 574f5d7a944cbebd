//! Sources and sinks wait out a failure of the disk, and then have each row once.

use std::fs::{self, File};
use std::io::Write;
use std::net::TcpListener;
use std::path::Path;

use freshet_harness::{Connection, Fault, Op, Server, eventually};

use super::files;
use crate::FRESHET;

/// The numbers in the files that a sink has published, in order.
pub fn delivered(directory: &Path) -> Vec<i64> {
    let text = String::from_iter(files(directory, "part-").iter().flat_map(fs::read_to_string));
    text.lines().map(|line| line.parse().unwrap()).collect()
}

pub fn create_sink(db: &mut Connection, query: &str, directory: &Path) {
    db.run(&format!(
        "CREATE SINK out AS {query} WITH (connector = 'file', path = '{}', format = 'csv',
                                          roll_interval = '10 milliseconds')",
        directory.display()
    ));
}

#[test]
fn sources_and_sinks_go_on_by_themselves() {
    let (server, input) = (Server::start_faulty(FRESHET, &[]), tempfile::tempdir().unwrap());
    let (mut db, disk) = (server.connect(), server.disk());
    let (listener, output) = (TcpListener::bind("127.0.0.1:0").unwrap(), disk.root().join("out"));
    let mut file = File::create(input.path().join("numbers.csv")).unwrap();
    db.run(&format!(
        "CREATE STREAM filed (n INT) WITH (connector = 'file', path = '{}', format = 'csv');
         CREATE STREAM sent (n INT) WITH (connector = 'socket', connect = '{}', format = 'csv')",
        input.path().display(),
        listener.local_addr().unwrap()
    ));
    create_sink(&mut db, "SELECT n FROM sent", &output);
    let (mut socket, mut count) = (listener.accept().unwrap().0, 0);

    // A socket cannot be read again, and the file's rows must not be. The second fault leaves
    // the first commit in doubt.
    let faults = [Fault::on(Op::Any), Fault::on(Op::Sync), Fault::on(Op::Any).full()];
    for fault in faults {
        disk.inject(fault);
        for _ in 0..5 {
            count += 1;
            file.write_all(format!("{count}\n").as_bytes()).unwrap();
            socket.write_all(format!("{count}\n").as_bytes()).unwrap();
        }
        eventually(|| db.lines("SELECT status FROM freshet.sources") == ["retrying"; 2]);
        disk.heal();
        let all = Vec::from_iter(1..=count);
        eventually(|| db.lines("SELECT status FROM freshet.sources") == ["running"; 2]);
        eventually(|| db.integer("SELECT min(rows_read) FROM freshet.sources") >= count);
        for stream in ["filed", "sent"] {
            let rows = db.lines(&format!("SELECT n FROM {stream}"));
            assert_eq!(rows, Vec::from_iter(all.iter().map(i64::to_string)));
        }
        eventually(|| db.value("SELECT status, lag FROM freshet.sinks") == "running|0");
        assert_eq!(delivered(&output), all);
    }
}
