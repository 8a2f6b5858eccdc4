//! Reads a stream on a thread of its own, a few pieces ahead of whoever wants its bytes.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use super::unpack::Stream;
use crate::affinity;

const PIECES: usize = 24;
const STACK: usize = 1 << 20;

/// A buffer, and what one read into it gave.
type Piece = (Vec<u8>, io::Result<usize>);

struct Relay {
    filled: Receiver<Piece>,
    emptied: SyncSender<Vec<u8>>,
    backlog: Backlog,
    /// The present piece has text from `at` to `end`.
    bytes: Vec<u8>,
    at: usize,
    end: usize,
}

/// How many pieces wait to be read.
#[derive(Clone, Default)]
pub struct Backlog(Arc<AtomicUsize>);

impl Backlog {
    pub fn is_empty(&self) -> bool {
        self.0.load(Relaxed) == 0
    }
}

/// The same stream, read in pieces of this size. It stays on this thread if no other can start.
pub fn relayed(stream: Stream, size: usize, backlog: Backlog) -> Stream {
    let (give, take) = sync_channel::<Stream>(1);
    let ((fill, filled), (emptied, empty)) =
        (sync_channel(PIECES), sync_channel::<Vec<u8>>(PIECES));
    let (busy, waiting) = (affinity::present_processor(), backlog.clone());
    let work = move || {
        affinity::leave(busy);
        let mut stream = take.recv().ok()?;
        loop {
            let mut bytes = empty.recv().ok()?;
            let outcome = affinity::urgently(|| stream.read(&mut bytes));
            let goes_on = matches!(outcome, Ok(1..));
            waiting.0.fetch_add(1, Relaxed);
            fill.send((bytes, outcome)).ok().filter(|()| goes_on)?;
        }
    };
    if std::thread::Builder::new()
        .stack_size(STACK)
        .spawn::<_, Option<()>>(work)
        .is_err()
    {
        return stream;
    } else if let Err(refused) = give.send(stream) {
        return refused.0;
    }
    (1..PIECES).for_each(|_| _ = emptied.send(vec![0; size]));
    Box::new(Relay {
        filled,
        emptied,
        backlog,
        bytes: vec![0; size],
        at: 0,
        end: 0,
    })
}

impl Read for Relay {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        if self.at == self.end {
            // The thread stops after the end of the stream, and after a failure.
            let Ok((bytes, outcome)) = self.filled.recv() else {
                return Ok(0);
            };
            self.backlog.0.fetch_sub(1, Relaxed);
            let _ = self.emptied.send(std::mem::replace(&mut self.bytes, bytes));
            (self.at, self.end) = (0, outcome?);
        }
        let length = (&self.bytes[self.at..self.end]).read(room)?;
        self.at += length;
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Broken;

    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("broken"))
        }
    }

    #[test]
    fn every_byte_comes_before_a_failure() {
        let bytes = Vec::from_iter((0..5000).map(|n| n as u8));
        let (stream, mut read) = (io::Cursor::new(bytes.clone()).chain(Broken), Vec::new());
        let outcome = relayed(Box::new(stream), 7, Backlog::default()).read_to_end(&mut read);
        assert_eq!(
            (read, outcome.unwrap_err().to_string()),
            (bytes, "broken".into())
        );
    }
}
