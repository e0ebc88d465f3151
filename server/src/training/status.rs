//! Why a keyspace is compressed or not, in words for the user.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Compressed,
    Waiting,
    /// Its database has not passed a threshold.
    SmallDatabase,
    /// It is too small for a model of its own.
    SmallKeyspace,
    Incompressible,
    /// It has nothing that a model would code.
    Packed,
    Disabled,
    Failed,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Compressed => "compressed",
            Self::Waiting => "waiting",
            Self::SmallDatabase | Self::SmallKeyspace => "too-little-data",
            Self::Incompressible => "incompressible",
            Self::Packed => "packed",
            Self::Disabled => "disabled",
            Self::Failed => "failed",
        }
    }

    /// The reason, and what would help.
    pub fn advice(self) -> &'static str {
        match self {
            Self::Compressed => "",
            Self::Waiting => "Its training is due or running.",
            Self::SmallDatabase => {
                "Its database has too little data to train. Lower blitz-train-threshold, or send \
                 BLITZ.TRAIN."
            }
            Self::SmallKeyspace => {
                "A model would take more than it saves. More data would help, or one pattern in \
                 blitz-keyspaces for keys with like values."
            }
            Self::Incompressible => {
                "Its values are already compressed, random or very short. If the client compresses \
                 them, turn that off."
            }
            Self::Packed => "Its values are packed without a model, which would not shrink them.",
            Self::Disabled => "Set blitz-compression to yes, or send BLITZ.TRAIN.",
            Self::Failed => "Its training failed, and the log says why. BLITZ.TRAIN tries again.",
        }
    }
}
