//! Failures, from the library and from this crate.

use crate::abi;
use std::ffi::{CStr, CString};
use std::fmt;

/// The kinds of failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Even compaction made no room. The heap is still usable.
    OutOfMemory,
    /// A bad option, name, size or call.
    BadArgument,
    /// Too many threads, roots or layouts.
    Limit,
    /// The kernel refused something.
    System,
    /// This crate was written for another library, or the options ask for another barrier.
    Mismatch,
    /// Nothing collects the heap: its worker died, or `verify=1` found a fault.
    Broken,
}

/// A failure. It displays as what failed, and what to do next.
#[derive(Clone)]
pub struct Error(Box<(ErrorKind, String)>); // one word, so that a Result fits in registers

impl Error {
    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        self.0 .0
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Error(Box::new((kind, message.into())))
    }

    /// Makes a `Result` of an address from the library.
    #[inline(always)]
    pub(crate) fn unless_null(address: usize) -> Result<usize, Self> {
        match address {
            0 => Err(Error::last()),
            _ => Ok(address),
        }
    }

    /// This thread's last failure in the library.
    #[cold]
    pub(crate) fn last() -> Self {
        // SAFETY: the message is a C string of this thread's, and is copied before the next call.
        let (code, message) =
            unsafe { (abi::gcd_last_error(), CStr::from_ptr(abi::gcd_last_message())) };
        let kind = match code {
            1 => ErrorKind::OutOfMemory,
            2 => ErrorKind::BadArgument,
            3 => ErrorKind::Limit,
            5 => ErrorKind::Mismatch,
            6 => ErrorKind::Broken,
            _ => ErrorKind::System,
        };
        Error::new(kind, message.to_string_lossy())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0 .1)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind())
    }
}

impl std::error::Error for Error {}

pub(crate) fn c_string(text: &str) -> Result<CString, Error> {
    CString::new(text)
        .map_err(|_| Error::new(ErrorKind::BadArgument, format!("{text:?} has a NUL byte in it")))
}
