//! Row-by-row semantic compression with learned column models and delayed coding.
