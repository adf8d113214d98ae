import os
from hashlib import sha256

from fraudloop.ingest import digests


def test_a_large_file_is_read_again_only_when_it_has_changed(tmp_path, monkeypatch):
    path, cache, reads, read = tmp_path / "orders.csv", tmp_path / "cache", [], digests.file_digest
    monkeypatch.setattr(digests, "_SETTLED_SECONDS", -1)
    monkeypatch.setattr(digests, "file_digest", lambda path: reads.append(path) or read(path))
    path.write_bytes(b"a" * 2**21)

    assert {digests.content_digest(path, cache) for _ in range(3)} == {sha256(path.read_bytes()).hexdigest()}
    assert len(reads) == 1

    before = path.stat()
    while path.stat().st_ctime_ns == before.st_ctime_ns:  # the same size and time, as `cp -p` would leave them
        path.write_bytes(b"b" * 2**21)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert digests.content_digest(path, cache) == sha256(path.read_bytes()).hexdigest()


def test_a_file_that_was_only_just_written_is_not_remembered(tmp_path):
    (tmp_path / "orders.csv").write_bytes(b"a" * 2**21)
    os.utime(tmp_path / "orders.csv", (2**32, 2**32))

    digests.content_digest(tmp_path / "orders.csv", tmp_path / "cache")

    assert not (tmp_path / "cache").exists()
