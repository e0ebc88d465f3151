//! Black-box tests of the BlitzKV server.
