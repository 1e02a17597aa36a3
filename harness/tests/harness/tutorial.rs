//! Types docs/tutorial.md into one shell, and expects the output that the page shows.

use std::{
    fs::{self, File},
    io::Write,
    net::TcpListener,
    os::unix::process::CommandExt,
    path::Path,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use regex::Regex;
use reprove_host::tether::Tethered;

use crate::support::program::reprove;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
const DONE: &str = "--done--\n";

/// Each command in the page's `console` blocks, with the output below it.
fn steps(page: &str) -> Vec<(String, String)> {
    let mut steps: Vec<(String, String)> = Vec::new();
    for line in page.split("```console\n").skip(1).flat_map(|block| block.split("```").next().unwrap().lines()) {
        match (line.strip_prefix("$ "), line.strip_prefix("> ")) {
            (Some(command), _) => steps.push((command.to_owned(), String::new())),
            (_, Some(more)) => steps.last_mut().unwrap().0 += &format!("\n{more}"),
            _ => steps.last_mut().unwrap().1 += &format!("{line}\n"),
        }
    }
    steps
}

/// Whether `printed` is `shown`, in which `…` stands for any text, and a line of that alone for any number of lines.
fn fits(shown: &str, printed: &str) -> bool {
    let pattern = shown.lines().map(|line| match line {
        "…" => "(.*\n)*".to_owned(),
        _ => regex::escape(line).replace('…', ".*") + "\n",
    });
    Regex::new(&format!("^{}$", pattern.collect::<String>())).unwrap().is_match(printed)
}

#[test]
fn the_tutorial_prints_what_it_shows_and_the_readme_quotes_it() {
    let read = |name| fs::read_to_string(Path::new(ROOT).join(name)).unwrap();
    let mut page = read("docs/tutorial.md");
    assert!(steps(&page).contains(&steps(&read("README.md"))[0]));
    for (port, free) in ["8080", "8787", "8545"].map(|port| (port, TcpListener::bind("127.0.0.1:0").unwrap())) {
        let free = free.local_addr().unwrap().port().to_string();
        page = Regex::new(&format!(r"\b{port}\b")).unwrap().replace_all(&page, free).into_owned();
    }

    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("toy_model.py"), read("docs/toy_model.py")).unwrap();
    let (program, log) = (reprove(folder.path(), ""), folder.path().join("terminal"));
    let (group, terminal) = (Tethered::group().unwrap(), File::create(&log).unwrap());
    let mut shell = Command::new("bash");
    for (name, _) in program.get_envs() {
        shell.env_remove(name);
    }
    let bin = Path::new(program.get_program()).parent().unwrap();
    shell.env("PATH", format!("{}:{}", bin.display(), std::env::var("PATH").unwrap())).env("no_proxy", "127.0.0.1");
    // The developer's own home is out of reach, and the cache with anvil is not.
    let cache = std::env::var("XDG_CACHE_HOME").unwrap_or_else(|_| std::env::var("HOME").unwrap() + "/.cache");
    shell.env("HOME", folder.path()).env("XDG_CACHE_HOME", cache);
    shell.current_dir(&folder).process_group(group.id()).stdin(Stdio::piped());
    let mut shell = shell.stderr(terminal.try_clone().unwrap()).stdout(terminal).spawn().unwrap();

    for (command, shown) in steps(&page) {
        let (start, started) = (fs::metadata(&log).unwrap().len() as usize, Instant::now());
        // The next command may ask for this one's exit code.
        writeln!(shell.stdin.as_ref().unwrap(), "{command}\ncode=$?; printf -- '{DONE}'; (exit $code)").unwrap();
        loop {
            let printed = fs::read_to_string(&log).unwrap().split_off(start);
            if printed.contains(DONE) && fits(&shown, &printed.replace(DONE, "")) {
                break;
            }
            let may_print_more = command.ends_with('&') || !printed.contains(DONE);
            assert!(may_print_more && started.elapsed() < Duration::from_secs(120), "$ {command}\n{printed}");
            std::thread::sleep(Duration::from_millis(20));
        }
    }
    shell.wait().unwrap();
    assert!(fs::read_to_string(folder.path().join("verdict.html")).unwrap().contains("1983"));
}
