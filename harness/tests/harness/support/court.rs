//! A world with the `Adjudicator` on its chain, a dispatcher and three validators.

use std::{fs, ops::Deref, process::Command};

use harness::{
    Home,
    protocol::{CommitmentId, Context, Policy},
};
use serde_json::Value;

use super::{program::Run, world::World};

pub(crate) const VALIDATORS: [&str; 3] = ["first", "second", "third"];
/// Each window of a case, in seconds.
pub(crate) const WINDOW: u64 = 3600;

pub(crate) struct Court {
    world: World,
    pub(crate) validators: Vec<Home>,
}

impl Deref for Court {
    type Target = World;

    fn deref(&self) -> &World {
        &self.world
    }
}

impl Court {
    /// `flags` are for each new party's `init`. The stage is `./stage`, which capitalises and counts its runs in `runs`.
    pub(crate) async fn of(world: World, flags: &str) -> Self {
        world.ledger.deploy_adjudicator(world.recorder.key()).await.unwrap();
        world.another_home("dispatcher", flags).await;
        let mut validators = Vec::new();
        for name in VALIDATORS {
            validators.push(world.another_home(name, flags).await);
        }
        fs::create_dir(world.path("inputs")).unwrap();
        world.write("stage", "#!/bin/sh\necho >>runs; [ ! -e broken ] && tr a-z A-Z\n");
        Command::new("chmod").arg("+x").arg(world.path("stage")).succeeds();
        Self { world, validators }
    }

    /// `reprove adjudicate COMMAND case.json …` in `home`.
    pub(crate) fn by(&self, home: &str, command: &str) -> Command {
        let (command, flags) = command.split_once(' ').unwrap_or((command, ""));
        self.reprove(&format!("--home {home} adjudicate {command} case.json {flags}"))
    }

    pub(crate) fn proposal(&self, flags: &str) -> Command {
        let validators = Vec::from_iter(self.validators.iter().map(|home| home.address().to_string())).join(",");
        self.reprove(&format!(
            "--home dispatcher adjudicate propose --recorder {} --validator {validators} --store store --deliver-within 1y \
             --contest-window 1h --commit-window 1h --reveal-window 1h --out case.json {flags}",
            self.home.address()
        ))
    }

    /// Proposes and accepts a case for the inputs `line 1` to `line N`, under `exact`.
    pub(crate) fn agree(&self, inputs: u32, flags: &str) {
        for number in 1..=inputs {
            self.write(&format!("inputs/{number}"), format!("line {number}"));
        }
        self.proposal(&format!("--inputs inputs --policy exact --exec ./stage {flags}")).succeeds();
        self.by("home", "accept").succeeds();
    }

    pub(crate) fn forge(&self, number: u32) -> CommitmentId {
        self.record(&Policy::exact(), &Context::new("forged", number), format!("line {number}").as_bytes(), b"FORGED")
    }

    /// Anchors what is queued, delivers and contests, and lets the contest window pass.
    pub(crate) async fn deliver_and_contest(&self, flags: &str) {
        self.sync().await;
        self.by("home", &format!("deliver {flags}")).succeeds();
        self.by("dispatcher", "contest").succeeds();
        self.pass(WINDOW + 1).await;
    }

    /// Has all three commit and reveal, each through `validate`. Gives the finalised case.
    pub(crate) fn decide(&self, validate: impl Fn(&str) -> Command) -> Value {
        for name in VALIDATORS.into_iter().chain(VALIDATORS).take(5) {
            validate(name).succeeds();
        }
        self.by("dispatcher", "finalize").json(0)
    }

    pub(crate) fn validate(&self, home: &str) -> Command {
        self.by(home, "validate --exec ./stage")
    }

    /// How often the stage has run.
    pub(crate) fn runs(&self) -> usize {
        fs::read(self.path("runs")).unwrap_or_default().len()
    }
}
