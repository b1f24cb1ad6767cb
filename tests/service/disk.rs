//! A store on a real file system of 32 MB, mounted in a namespace of its own.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::backends::list_of;
use crate::harness::{Process, Server, answer, edits, eventually, json_lines, twigwatch};

struct SmallDisk {
    /// The mount lasts as long as this.
    _holder: Process,
    _mount_point: TempDir,
    path: PathBuf,
}

impl SmallDisk {
    async fn mount() -> Self {
        let (mount_point, mut unshare) = (TempDir::new().unwrap(), Command::new("unshare"));
        let script = r#"mount -t tmpfs -o size=32m small "$0" && echo "mounted it" >&2 && exec sleep 600"#;
        let mut holder =
            Process::spawn(unshare.args(["--map-root-user", "--mount", "sh", "-c", script]).arg(mount_point.path()));
        holder.logged("mounted ").await;
        let path = format!("/proc/{}/root{}", holder.child.id(), mount_point.path().display()).into();
        Self { _holder: holder, _mount_point: mount_point, path }
    }

    fn store(&self) -> String {
        self.path.join("twigwatch-data").display().to_string()
    }

    async fn serve(&self, arguments: &[&str]) -> Server {
        Server::start(&[&["--data", &self.store(), "--memory-max", "600MB"], arguments].concat()).await
    }

    /// As another program would, to the last byte.
    fn fill_up(&self) {
        assert!(std::fs::write(self.path.join("filler"), vec![1; 40_000_000]).is_err());
    }

    fn free_up(&self) {
        std::fs::remove_file(self.path.join("filler")).unwrap();
    }
}

async fn put(server: &Server, doc: usize, bytes: usize) -> Value {
    answer(server.api.request(&format!("PUT /v1/docs/d{doc}")).body(list_of(bytes, doc))).await.1
}

fn exported(store: &str) -> Vec<Value> {
    let output = twigwatch().args(["export", "--data", store]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    json_lines(&String::from_utf8(output.stdout).unwrap())
}

fn bytes_in(folder: &Path) -> u64 {
    std::fs::read_dir(folder).unwrap().filter_map(|entry| entry.ok()?.metadata().ok()).map(|file| file.len()).sum()
}

#[tokio::test]
async fn a_document_that_the_disk_has_no_room_for_leaves_nothing_behind() {
    let disk = SmallDisk::mount().await;
    let server = disk.serve(&[]).await;
    for bytes in [40_000_000, 20_000_000] {
        let reply = put(&server, 0, bytes).await;
        assert!(
            reply["error"]["code"] == "busy" && reply["error"]["message"].as_str().unwrap().contains("disk"),
            "{reply}"
        );
    }
    assert!(bytes_in(disk.store().as_ref()) < 6_000_000);
    assert_eq!(put(&server, 0, 5_000_000).await["version"], 1);
    assert!(!server.process.log().contains("recovering"));
}

#[tokio::test]
async fn a_store_that_has_filled_its_disk_takes_removals_and_then_writes_again() {
    // Small documents go into the database, and large ones into files of their own.
    for bytes in [100_000, 1_000_000] {
        let disk = SmallDisk::mount().await;
        let mut server = disk.serve(&[]).await;
        let mut stored = 0;
        while put(&server, stored, bytes).await["ok"] == true {
            stored += 1;
        }
        assert!(stored * bytes > 8_000_000, "{stored}");
        for round in 0..3 {
            let (first, last) = (round * stored / 2, (round + 1) * stored / 2);
            for doc in first..last {
                server.api.call(&format!("DELETE /v1/docs/d{doc}"), "").await;
            }
            for doc in stored + first..stored + last {
                eventually("there is room", async || {
                    (put(&server, doc, bytes * 4 / 5).await["ok"] == true).then_some(())
                })
                .await;
            }
        }
        assert!(!server.process.log().contains("recovering"));
        server.process.stop().await;
        assert_eq!(exported(&disk.store()).len(), stored);
    }
}

#[tokio::test]
async fn on_a_disk_that_others_have_filled_one_can_read_export_and_remove() {
    let (disk, arguments) =
        (SmallDisk::mount().await, ["--snapshot-after", "1MB", "--shards", "3", "--depth-max", "9"]);
    let mut server = disk.serve(&arguments).await;
    server.api.call("PUT /v1/subscriptions/s", json!({"pattern": "/r"})).await;
    for doc in 0..8 {
        assert_eq!(put(&server, doc, 1_000_000).await["ok"], true);
    }
    // A snapshot that is under way frees some room, whether it fails or not.
    let is_full = async || {
        disk.fill_up();
        tokio::time::sleep(std::time::Duration::from_millis(500)).await;
        (server.api.request("GET /readyz").send().await.unwrap().status() == 503).then_some(())
    };
    eventually("the disk is full", is_full).await;
    for doc in 0..2 {
        assert_eq!(put(&server, 9, 1000).await["error"]["code"], "busy");
        assert!(server.api.xml("d7").await == list_of(1_000_000, 7));
        assert_eq!(server.api.call(&format!("DELETE /v1/docs/d{doc}"), "").await["emitted"], 1);
        assert!(
            server.process.log().matches("could not be written").count() <= 1,
            "a snapshot is tried again and again"
        );
        server.process.kill();
        assert_eq!(exported(&disk.store()).len(), 8 - doc);
        server = disk.serve(&arguments).await;
    }
    disk.free_up();
    let is_ready = async || server.api.request("GET /readyz").send().await.unwrap().error_for_status().ok();
    eventually("writes are taken", is_ready).await;
    server.api.call("PATCH /v1/docs/d7", edits("delete", "/r/i[1]", None)).await;
    server.process.stop().await;
}

#[tokio::test]
async fn a_store_of_format_1_is_exported_from_a_full_disk() {
    let disk = SmallDisk::mount().await;
    let archive = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/killed/format-1-embedded.tar.gz");
    assert!(Command::new("tar").current_dir(&disk.path).arg("-xzf").arg(archive).status().unwrap().success());
    disk.fill_up();
    let (from_full, mark) = (exported(&disk.store()), || std::fs::read_to_string(disk.store() + "/FORMAT").unwrap());
    assert!(!from_full.is_empty() && mark().contains("format 1"));
    disk.free_up();
    assert!(exported(&disk.store()) == from_full && mark().contains("format 2"));
}

#[tokio::test]
async fn a_large_document_that_is_replaced_or_removed_gives_its_room_back() {
    let server = Server::start(&["--snapshot-after", "3MB", "--memory-max", "600MB"]).await;
    let takes_under = async |bytes| {
        eventually("the store is small", async || (bytes_in(&server.store()) < bytes).then_some(())).await
    };
    for letter in ["x", "y", "z"] {
        server.api.call("PUT /v1/docs/d", format!("<a>{}</a>", letter.repeat(17_000_000))).await;
        takes_under(2 * 17_000_000 + 5_000_000).await;
    }
    server.api.call("DELETE /v1/docs/d", "").await;
    takes_under(5_000_000).await;
}

#[tokio::test]
async fn a_state_that_is_larger_than_its_estimate_causes_no_run_of_snapshots() {
    let server = Server::start(&["--snapshot-after", "100KB", "--memory-max", "600MB"]).await;
    let long = |n| json!({"op": "subscribe", "id": format!("s{n}"), "pattern": format!("/a[. = '{n}{}']", "x".repeat(50_000))});
    server.api.commands((0..40).map(long)).await;
    let taken = || server.process.log().matches("writing a snapshot").count();
    let before = taken();
    for round in 0..40 {
        server.api.call("PUT /v1/docs/d", format!("<a>{round}</a>")).await;
        tokio::time::sleep(std::time::Duration::from_millis(25)).await;
    }
    assert!(taken() <= before + 3, "{before} and {}", taken());
}
