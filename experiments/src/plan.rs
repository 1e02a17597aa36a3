//! What to run, and on what: the command line, validated.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    path::PathBuf,
    time::Duration,
};

use clap::ValueEnum;
use reprove::{
    key::Key,
    llm::{LlmOptions, LlmSpec},
    metric::Engine,
    protocol::Environment,
};
use reprove_analysis::results::{Condition, SeededRecorder};

use super::Contacts;
use crate::pipeline::EntropySource;

/// An experiment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Name {
    /// What committing, anchoring and challenging add to each stage and to chains of stages (section 6.1)
    Overhead,
    /// Whether a threshold from one half of the questions holds on the other half (6.2)
    Fidelity,
    /// The recorder commits the stage's own answer (6.3)
    Honest,
    /// The recorder commits the answer to another question
    D1,
    /// The recorder commits a fabrication
    D2,
    /// The recorder aims 3 fabrications at the fixed threshold, with 1 probe
    D3,
    /// The recorder aims 4 fabrications at the per-execution rule, with 5 probes
    D4,
    /// The recorder changes a few words of an honest answer (not in the paper)
    Edit,
    /// The recorder swaps roles or adds a negation (not in the paper)
    Swap,
    /// The recorder withholds each of the four artifacts, and then one that is demanded (6.3)
    Withholding,
    /// The recorder defers, equivocates, reorders and forks across a contact gap, and cheats with and without tickets
    /// (6.5)
    Partition,
    /// The calibrated rule beside the paper's two, against every attacker (not in the paper)
    Rules,
    /// What a stage costs in each of the three modes (not in the paper)
    Gas,
    /// The seeded policy and the likelihood test beside the text rule. It needs --llm and --server (not in the paper)
    Seeded,
    /// The informed attacker and best-of-8, with and without a notary's receipts. It needs --llm (section 7)
    Receipts,
    /// Cases that validators decide, with a token in escrow. It runs only on anvil (section 7)
    Adjudication,
    /// Every experiment that there are enough answers for, but `seeded` and `receipts`
    All,
}

impl Name {
    /// The experiment's condition, if the experiment is a soundness trial such as `d1`.
    pub(super) fn condition(self) -> Option<Condition> {
        Condition::ALL.into_iter().find(|condition| condition.to_string() == self.to_string())
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| f.write_str(value.get_name()))
    }
}

/// A further server for [`Name::Seeded`], by how it differs from the server of the plan's model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum OtherServer {
    /// The same weights under other batch and thread settings
    OtherSettings,
    /// A 4-bit copy of the weights
    #[value(name = "4-bit")]
    FourBit,
    /// Another model
    OtherModel,
}

impl OtherServer {
    /// The server that `recorder` uses, unless that is the plan's own.
    pub(super) fn of(recorder: SeededRecorder) -> Option<Self> {
        match recorder {
            SeededRecorder::OtherSettings => Some(Self::OtherSettings),
            SeededRecorder::FourBit => Some(Self::FourBit),
            SeededRecorder::OtherModel => Some(Self::OtherModel),
            _ => None,
        }
    }
}

/// A public chain by name.
#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Network {
    /// Ethereum's Sepolia testnet, as in the paper. The URL may come from SEPOLIA_RPC_URL
    Sepolia,
}

impl Network {
    /// The network's chain id.
    pub fn chain_id(self) -> u64 {
        11_155_111
    }

    /// The environment variable that may hold a node's URL for the network.
    pub fn url_variable(self) -> &'static str {
        "SEPOLIA_RPC_URL"
    }

    pub(super) fn name_of(chain_id: u64) -> Option<&'static str> {
        (chain_id == Self::Sepolia.chain_id()).then_some("Sepolia")
    }
}

/// One run of one or more experiments.
pub struct Plan {
    /// The experiments to run.
    pub names: Vec<Name>,
    /// The `reprove` command. Some experiments start it as recorders, witnesses and challengers.
    pub program: PathBuf,
    /// The results folder.
    pub out: PathBuf,
    /// A file of questions in either of HotpotQA's schemas. `None` means the built-in questions.
    pub dataset: Option<PathBuf>,
    /// Where the model's answers come from.
    pub answers: AnswerSource,
    /// For [`Name::Rules`], a replay file with another model's answers.
    pub other_replay: Option<PathBuf>,
    /// For [`Name::Seeded`], the base URL of each further server. A recorder whose server is missing is left out.
    pub other_servers: BTreeMap<OtherServer, String>,
    /// The number of trials in each experiment. `None` means the experiment's own default.
    pub trials: Option<usize>,
    /// Fixes the order in which recorded answers are drawn.
    pub seed: u64,
    /// Where commitments are anchored.
    pub venue: Venue,
    /// Where the tool stage draws its number.
    pub entropy: EntropySource,
    /// When the recorder can reach the chain in [`Name::Partition`].
    pub contacts: Contacts,
    /// What runs the embedding model.
    pub engine: Engine,
}

/// Where the model's answers come from.
pub enum AnswerSource {
    /// A replay file, or the built-in one.
    Replayed(Option<PathBuf>),
    /// A model that is really called.
    Live {
        /// The provider and the model.
        spec: LlmSpec,
        /// The URL, key and limits of the model's client.
        options: Box<LlmOptions>,
        /// The system prompt, temperature and length to ask with.
        environment: Environment,
    },
}

/// Where commitments are anchored.
pub enum Venue {
    /// An anvil that lasts as long as the run.
    Local {
        /// The time between blocks. `None` mines each transaction at once.
        block_time: Option<Duration>,
    },
    /// A node that is running already.
    Remote {
        /// The node's URL.
        url: String,
        /// The chain id that the node must have.
        chain_id: Option<u64>,
        /// The account that pays. Only anvil needs no payer.
        payer: Option<Key>,
    },
}

impl Plan {
    /// The experiments in the paper's order, with `all` spelt out.
    pub(super) fn experiments(&self) -> BTreeSet<Name> {
        let is_in_all = |name: &Name| self.names.contains(&Name::All) && !matches!(name, Name::Seeded | Name::Receipts);
        let is_asked_for = |name: &Name| *name != Name::All && (self.names.contains(name) || is_in_all(name));
        Name::value_variants().iter().copied().filter(is_asked_for).collect()
    }
}
