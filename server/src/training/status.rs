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

    /// Why the keyspace is not compressed.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Compressed => "",
            Self::Waiting => "Its training is due or running.",
            Self::SmallDatabase => "Its database has too little data to train.",
            Self::SmallKeyspace => "A model would take more than it saves.",
            Self::Incompressible => "Its values are already compressed, random or very short.",
            Self::Packed => "Its values are packed, and a model would not shrink them further.",
            Self::Disabled => "Automatic training is off.",
            Self::Failed => "Its training failed, and the log says why.",
        }
    }

    /// What would help, if anything.
    pub fn remedy(self) -> &'static str {
        match self {
            Self::Compressed | Self::Waiting | Self::Packed => "",
            Self::SmallDatabase => "Lower blitz-train-threshold, or send BLITZ.TRAIN.",
            Self::SmallKeyspace => {
                "More data would help, or one pattern in blitz-keyspaces for keys with like values."
            }
            Self::Incompressible => "If the client compresses them, turn that off.",
            Self::Disabled => "Set blitz-compression to yes, or send BLITZ.TRAIN.",
            Self::Failed => "BLITZ.TRAIN tries again.",
        }
    }

    pub fn advice(self) -> String {
        [self.reason(), self.remedy()].join(" ").trim_end().into()
    }
}
