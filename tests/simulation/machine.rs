//! Taking the server down and bringing it back.

use std::process::Command;

use freshet_harness::{Fault, Op, Server, describe};

use super::client::{backup_url, insist, patiently};
use super::script::{End, Outage};
use crate::FRESHET;

impl Outage {
    /// Ends the server, mends the disk, and starts the server again.
    pub fn strike(self, server: &mut Server) {
        self.take_down(server);
        self.bring_up(server);
    }

    /// Likewise, but the data directory is lost, and is restored from the latest backup.
    pub fn restore(self, server: &mut Server) {
        self.take_down(server);
        let (disk, data) = (server.disk(), server.data_dir());
        std::fs::remove_dir_all(&data).unwrap();
        disk.adopt();
        let mut command = Command::new(FRESHET);
        disk.mount(command.args(["restore", &backup_url(&disk.root()), "--data"]).arg(data));
        let output = command.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        self.cut_power(server);
        self.bring_up(server);
    }

    fn take_down(self, server: &mut Server) {
        if matches!(self.end, End::Stop) {
            let status = server.stop();
            assert!(status.success(), "the server did not stop cleanly: {status}");
        }
        server.kill();
        self.cut_power(server);
        server.disk().heal();
    }

    fn cut_power(self, server: &mut Server) {
        if let End::PowerCut(seed) = self.end {
            server.cut_power(seed.into());
        }
    }

    fn bring_up(self, server: &mut Server) {
        server.set_variable("FRESHET_WORKERS", Some(&self.workers.to_string()));
        server.set_variable("FRESHET_MEMORY", Some(self.memory));
        if let Some(nth) = self.relapse {
            server.disk().inject(Fault::on(Op::Any).nth(nth).crash());
            server.try_restart();
            server.cut_power(nth);
            server.disk().heal();
        }
        server.restart();
    }
}

/// Waits until the server takes writes. That settles the outcome of every earlier one, and brings
/// the views up to the clock.
pub fn settle(server: &Server) {
    let mut db = server.connect();
    insist(patiently(|| db.batch_execute("UPDATE pulse SET n = n + 1").map_err(|e| describe(&e))));
}
