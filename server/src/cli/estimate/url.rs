pub(super) use crate::remote::Url;
