//! Request parsing and reply writing for RESP2 and RESP3.
