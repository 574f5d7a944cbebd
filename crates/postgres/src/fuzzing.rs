//! The reader of a client's messages without a socket, for the targets in `fuzz/`.

use std::io::Cursor;

use futures::FutureExt;
use tokio::io::AsyncReadExt;

use crate::protocol::{Frame, Inbox, Opening, ReadHalf, Request};

/// What the server makes of a client's bytes that arrive in `pieces`: a line for each message, and
/// one for why it stops. COPY data, which it may cut anywhere, is one line for each byte.
pub fn messages(pieces: &[&[u8]], starts_up: bool) -> Vec<String> {
    let socket = pieces.iter().fold(Box::new(tokio::io::empty()) as ReadHalf, |before, piece| {
        Box::new(before.chain(Cursor::new(piece.to_vec())))
    });
    let (mut inbox, mut lines) = (Inbox::new(socket), Vec::new());
    let conversation = async {
        if starts_up {
            lines.push(match inbox.opening().await? {
                Opening::Ssl | Opening::Gss => "encryption".to_owned(),
                Opening::Cancel(key) => format!("{key:?}"),
                Opening::Startup(startup) => format!("{startup:?}"),
            });
        }
        loop {
            match inbox.next().await? {
                Frame::CopyData(data) => lines.extend(data.iter().map(u8::to_string)),
                frame => lines.push(describe(frame)),
            }
        }
    };
    let end: Option<crate::failure::Step> = conversation.now_or_never();
    lines.push(format!("{end:?}"));
    lines
}

fn describe(frame: Frame) -> String {
    match frame {
        Frame::Query(query) => format!("Query {query:?}"),
        Frame::Extended(Ok(Request::Parse(it))) => format!("{it:?}"),
        Frame::Extended(Ok(Request::Bind(it))) => format!("{it:?}"),
        Frame::Extended(Ok(Request::Describe(it))) => format!("{it:?}"),
        Frame::Extended(Ok(Request::Execute(it))) => format!("{it:?}"),
        Frame::Extended(Ok(Request::Close(it))) => format!("{it:?}"),
        Frame::Extended(Err(error)) => format!("{error:?}"),
        Frame::CopyFail(reason) => format!("CopyFail {reason}"),
        bare => format!("{:?}", std::mem::discriminant(&bare)),
    }
}
