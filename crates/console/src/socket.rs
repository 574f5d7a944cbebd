//! A client's socket, which gives up on one that has stopped reading.

use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep, timeout};

/// A client that has sent nothing for this long is not in the middle of a body.
const QUIET: Duration = Duration::from_secs(1);

pub struct Socket {
    stream: TcpStream,
    patience: Duration,
    /// When the write that is waiting for room will fail.
    deadline: Option<Pin<Box<Sleep>>>,
}

impl Socket {
    pub fn new(stream: TcpStream, patience: Duration) -> Socket {
        // This fails only on a dead socket, which the first read reports.
        let _ = stream.set_nodelay(true);
        Socket { stream, patience, deadline: None }
    }

    /// The next byte, which is left to be read.
    pub async fn peek(&mut self) -> Option<u8> {
        let mut byte = [0];
        matches!(self.stream.peek(&mut byte).await, Ok(1)).then_some(byte[0])
    }

    /// Closes it, once the client has stopped sending.
    ///
    /// Many clients read only after they have sent all of their body. Closing over unread bytes
    /// resets the connection, and would cost them the answer that says what was wrong with it.
    pub async fn linger(mut self) {
        let drain = async {
            let _ = self.stream.shutdown().await;
            let mut unread = vec![0; 16 << 10];
            while let Ok(Ok(1..)) = timeout(QUIET, self.stream.read(&mut unread)).await {}
        };
        let _ = timeout(self.patience, drain).await;
    }

    /// Fails a write that has been `polled` in vain for too long.
    fn watch<T>(
        &mut self,
        cx: &mut Context<'_>,
        polled: Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        if polled.is_ready() {
            self.deadline = None;
            return polled;
        }
        let deadline = self.deadline.get_or_insert_with(|| Box::pin(sleep(self.patience)));
        deadline.as_mut().poll(cx).map(|()| Err(ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let polled = Pin::new(&mut self.stream).poll_write_vectored(cx, slices);
        self.watch(cx, polled)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
