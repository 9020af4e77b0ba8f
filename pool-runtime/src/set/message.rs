//! Compile errors with numbers in them, which `panic!` cannot format in a constant.

#![forbid(unsafe_code)]

pub(super) struct Message {
    bytes: [u8; 400],
    len: usize,
}

impl Message {
    pub(super) const fn new(text: &str) -> Self {
        Self { bytes: [0; 400], len: 0 }.text(text)
    }

    /// Text that does not fit is left out whole, so the message stays UTF-8.
    pub(super) const fn text(mut self, text: &str) -> Self {
        if text.len() + 40 <= self.bytes.len().saturating_sub(self.len) {
            self.bytes
                .split_at_mut(self.len)
                .1
                .split_at_mut(text.len())
                .0
                .copy_from_slice(text.as_bytes());
            self.len += text.len();
        }
        self
    }

    pub(super) const fn number(mut self, number: usize) -> Self {
        if number >= 10 {
            self = self.number(number / 10);
        }
        self.bytes[self.len] = b'0' + (number % 10) as u8;
        self.len += 1;
        self
    }

    #[track_caller]
    pub(super) const fn fail(self) -> ! {
        match core::str::from_utf8(self.bytes.split_at(self.len).0) {
            Ok(text) => panic!("{}", text),
            Err(_) => panic!("the declaration is not valid"),
        }
    }
}
