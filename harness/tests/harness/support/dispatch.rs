//! A world with a dispatcher in it.

use std::{ops::Deref, process::Command};

use harness::protocol::{Address, AnchorMode};

use super::{program::Run, world::World};

pub(crate) struct Dispatch {
    world: World,
    pub(crate) dispatcher: Address,
}

impl Deref for Dispatch {
    type Target = World;

    fn deref(&self) -> &World {
        &self.world
    }
}

impl Dispatch {
    /// The file `in` is the input that its tickets are for.
    pub(crate) async fn new(mode: AnchorMode) -> Self {
        Self::of(World::in_mode(mode).await).await
    }

    pub(crate) async fn of(world: World) -> Self {
        world.write("in", "b\na\n");
        Self { dispatcher: world.another_home("dispatcher", "").await.address(), world }
    }

    pub(crate) fn as_dispatcher(&self, arguments: &str) -> Command {
        self.reprove(&format!("--home dispatcher {arguments}"))
    }

    /// Writes a ticket for `workflow` to a file of that name. It is due in an hour, with a window of a day.
    pub(crate) fn issue(&self, workflow: &str, flags: &str) {
        let terms = format!("--workflow {workflow} --stage 1 --input in --policy exact --out {workflow} {flags}");
        self.as_dispatcher(&format!("ticket issue --recorder {} {terms}", self.home.address())).succeeds();
    }

    pub(crate) fn accept(&self, workflow: &str) -> Command {
        self.reprove(&format!("ticket accept {workflow} --input in --policy exact --out {workflow}"))
    }

    pub(crate) fn run(&self, workflow: &str, command: &str) -> Command {
        self.reprove(&format!("run --ticket {workflow} --input in --policy exact -- {command}"))
    }

    /// Issues, accepts and runs a ticket, and gives the commitment's id.
    pub(crate) fn carry_out(&self, workflow: &str, flags: &str) -> String {
        self.issue(workflow, flags);
        self.accept(workflow).succeeds();
        self.run(workflow, "sort").succeeds().trim().to_owned()
    }
}
