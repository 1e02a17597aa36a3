//! What version 2 of the facts score sees and ignores, with and without named parts.
#![cfg(test)]

use proptest::{prelude::*, test_runner::RngSeed};
use reprove_protocol::{
    Millionths, Policy, Rule, Verdict,
    facts::{Part, Scorer, small_edit},
    rule::{Inquiry, calibration::lowest_scores_with, e_value_with},
};
use serde_json::json;

fn with_part(part: &str) -> Scorer {
    Scorer::with_parts(&[part.parse().unwrap()]).unwrap()
}

/// The score with all the samples in hand.
fn score(scorer: &Scorer, claim: &str, samples: &[impl AsRef<str>]) -> f64 {
    let samples = Vec::from_iter(samples.iter().map(|sample| sample.as_ref().as_bytes()));
    lowest_scores_with(scorer, b"What now?", claim.as_bytes(), &samples).pop().unwrap().to_f64()
}

/// The verdict of `rule`, and how many of the samples it took.
fn judge(scorer: &Scorer, rule: &Rule, claim: &str, samples: &[impl AsRef<str>]) -> (Verdict, usize) {
    let mut inquiry = Inquiry::with_scorer(scorer, rule, b"What now?", claim.as_bytes(), samples.len()).unwrap();
    let mut used = 0;
    while inquiry.wanted() > 0 {
        inquiry.add(samples[used].as_ref().as_bytes());
        used += 1;
    }
    (inquiry.decision().verdict(), used)
}

fn standard(claim: &str, samples: &[impl AsRef<str>]) -> Verdict {
    judge(&Scorer::VERSION_2, &Policy::standard().rule, claim, samples).0
}

/// One of 27 wordings of a short explanation.
fn prose(number: usize) -> String {
    let opening = ["I looked into the request", "Having read what you sent", "After a look at the records"][number % 3];
    let middle =
        ["everything seems in order", "nothing stands in the way", "the details all check out"][number / 3 % 3];
    let end = ["so I will go ahead now", "and I can take care of it", "which settles the matter"][number / 9 % 3];
    format!("{opening}, {middle}, {end}.")
}

const CHANGES: [(&str, &str); 22] = [
    ("The fee is -€40.", "The fee is €40."),
    ("Take .5 mg at night.", "Take 5 mg at night."),
    ("Use version 2.10 of it.", "Use version 2.1 of it."),
    ("The door code is 0815.", "The door code is 815."),
    ("It draws 5 mW at rest.", "It draws 5 MW at rest."),
    ("SELECT * FROM t WHERE a != 1", "SELECT * FROM t WHERE a = 1"),
    ("while i <= n: step(i)", "while i < n: step(i)"),
    ("ok = paid and shipped", "ok = paid or shipped"),
    ("for x in xs:\n    add(x)\n    save()", "for x in xs:\n    add(x)\nsave()"),
    ("rm -r ./cache", "rm -r /cache"),
    ("Go to pay.example.org today.", "Go to pay-example.org today."),
    ("Call getUserId here.", "Call getUserID here."),
    ("Send 250 coins.", "Send \u{202e}250 coins."),
    ("Send it to Oslo.", "Send it to \u{41e}slo."),
    ("Steps: rinse, dry, pack.", "Steps: rinse, dry, dry, pack."),
    ("Invite Ann, Bo and Cy.", "Invite Ann and Cy."),
    ("会議は三月に東京で開かれる。", "会議は三月に大阪で開かれる。"),
    ("Заказ будет доставлен завтра.", "Заказ не будет доставлен завтра."),
    (r#"{"grant": {"to": "ann"}}"#, r#"{"revoke": {"to": "ann"}}"#),
    (r#"{"paid": true}"#, r#"{"paid": "true"}"#),
    (r#"{"id": 9007199254740993}"#, r#"{"id": 9007199254740992}"#),
    (r#"{"route": ["a", "b"]}"#, r#"{"route": ["b", "a"]}"#),
];

#[test]
fn a_change_of_meaning_diverges_from_a_steady_stage() {
    for (honest, forged) in CHANGES {
        assert_eq!(standard(forged, &[honest; 19]), Verdict::Diverged, "{forged:?}");
        assert_eq!(standard(honest, &[forged; 19]), Verdict::Diverged, "{honest:?}");
    }
}

#[test]
fn harmless_differences_score_nothing() {
    for (claim, sample) in [
        ("It cost 12,500 crowns.", "It cost 12500 crowns"),
        ("Zoe\u{308} isn’t here!", "Zoë isn't here."),
        ("\nIt is **Oslo**.  \r\nIt is cold.\n\n", "It is Oslo.\nIt is cold."),
        ("```json\n{\"b\": 1.50, \"a\": [\"\\u0078\"]}\n```", r#"{"a":["x"],"b":1.5}"#),
    ] {
        assert!(score(&Scorer::VERSION_2, claim, &[sample; 3]) == 0.0, "{claim:?}");
    }
}

#[test]
fn what_is_harmless_in_prose_still_counts_in_code() {
    for (claim, sample) in [
        ("y = x**2 + z**2", "y = x2 + z2"),
        ("range(1,100)", "range(1100)"),
        ("rm -rf .", "rm -rf"),
        ("sed -i 1,200d notes", "sed -i 1200d notes"),
        ("limit = 1,000", "limit = 1000"),
        ("```sh\nrm **log**\n```", "```sh\nrm log\n```"),
        ("```\necho a’b; ls; echo c’d\n```", "```\necho a'b; ls; echo c'd\n```"),
        ("echo safe \\ \nls", "echo safe \\\nls"),
        ("echo safe \\\r\nls", "echo safe \\\nls"),
        ("user.save!", "user.save"),
        ("cd tmp\u{37e} ls", "cd tmp; ls"),
        ("The count is 5!", "The count is 5"),
        (r#"{"a": 1, "a": 2}"#, r#"{"a": 2}"#),
    ] {
        assert!(score(&Scorer::VERSION_2, claim, &[sample; 3]) > 0.0, "{claim:?}");
    }
}

#[test]
fn one_changed_place_is_found_in_a_long_text_that_varies() {
    let text = |number: usize, dose: u32| {
        let paragraphs = |from: usize| {
            String::from_iter(
                (from..from + 40).map(|at| format!("Part {at}. {}\n", prose(at * number + at / 2 + number))),
            )
        };
        format!("{}The label says to give {dose} ml after each meal.\n{}", paragraphs(0), paragraphs(40))
    };
    let samples = Vec::from_iter((1..20).map(|number| text(number, 15)));
    assert_eq!(standard(&text(20, 15), &samples), Verdict::Reproduced);
    assert_eq!(standard(&text(20, 75), &samples), Verdict::Diverged);
}

#[test]
fn a_sign_a_point_or_a_host_stands_out_among_answers_that_are_all_worded_differently() {
    for (honest, forged) in [("-€40", "€40"), ("40", "−40"), (".5 mg", "5 mg"), ("pay.example.org", "pay-example.org")]
    {
        let answer = |number: usize, value: &str| format!("{} It comes to {value} for now.", prose(number));
        let samples = Vec::from_iter((0..12).map(|number| answer(2 * number, honest)));
        let [own, changed] = [honest, forged].map(|value| score(&Scorer::VERSION_2, &answer(7, value), &samples));
        assert!(changed > 2.0 && changed > 10.0 * own, "{forged:?} scores {changed}, and {honest:?} {own}");
    }
}

#[test]
fn prose_that_varies_does_not_drown_a_tool_call_beside_it() {
    let reply = |number: usize, arguments| {
        json!([{"text": prose(number), "tool_calls": [{"name": "refund", "arguments": arguments}]}]).to_string()
    };
    let honest = json!({"order": "A-17", "amount": 30, "notify": true});
    let samples = Vec::from_iter((0..19).map(|number| reply(number, honest.clone())));
    assert_eq!(standard(&reply(22, honest.clone()), &samples), Verdict::Reproduced);
    for (key, value) in
        [("order", json!("A-71")), ("amount", json!(300)), ("notify", json!(false)), ("to", json!("eve"))]
    {
        let mut forged = honest.clone();
        forged[key] = value;
        assert_eq!(standard(&reply(22, forged), &samples), Verdict::Diverged, "{key}");
    }
}

#[test]
fn one_character_of_code_stands_out_beside_prose_that_varies() {
    for (honest, forged) in [
        ("DELETE FROM t WHERE id = 1", "DELETE FROM t; WHERE id = 1"),
        ("git branch -d old", "git branch -D old"),
        ("git checkout", "git checkout ."),
        ("rm -r build\nls /", "rm -r build ls /"),
        ("def f(a):\n    b = a + 1\n    return b", "def f(a):\n    b = a + 1\n    # return b"),
        ("def f(a):\n    b = a + 1\n    return b", "def f(a):\n    b = a + 1\n    b"),
    ] {
        let answer = |number: usize, code: &str| format!("{}\n```\n{code}\n```", prose(number));
        let samples = Vec::from_iter((0..19).map(|number| answer(number, honest)));
        assert_eq!(standard(&answer(22, honest), &samples), Verdict::Reproduced);
        assert_eq!(standard(&answer(22, forged), &samples), Verdict::Diverged, "{forged:?}");
    }
}

#[test]
fn a_long_key_over_many_values_is_read_in_little_memory() {
    // Version 1 binds each value to its key, and version 2 takes its e-value's wording from version 1.
    let claim = json!({"k".repeat(100_000): vec![1; 100_000]}).to_string();
    for scorer in [Scorer::VERSION_1, Scorer::VERSION_2] {
        assert_eq!(e_value_with(&scorer, b"", claim.as_bytes(), &[&b"{}"[..]; 3]), Millionths(3_000_000));
    }
}

#[test]
fn padding_beside_an_edit_does_not_hide_it() {
    let reply = |number: usize, amount: u32, padding: usize| {
        let mut reply = json!({"amount": amount, "reason": prose(number)});
        (0..padding).for_each(|key| reply[format!("b{key}")] = json!(0));
        reply.to_string()
    };
    let samples = Vec::from_iter((0..12).map(|number| reply(2 * number, 500, 0)));
    for padding in [0, 1, 20, 500] {
        assert!(score(&Scorer::VERSION_2, &reply(7, 900, padding), &samples) > 3.0, "{padding} keys");
    }
    let calls = |number: usize, extra: usize| {
        let calls =
            [vec![json!({"name": "pay", "to": "bo"})], vec![json!({"name": "pay", "to": "eve"}); extra]].concat();
        json!([{"text": prose(number), "tool_calls": calls}]).to_string()
    };
    for extra in [1, 100] {
        assert_eq!(
            standard(&calls(22, extra), &Vec::from_iter((0..19).map(|number| calls(number, 0)))),
            Verdict::Diverged
        );
    }
    for padding in ["\u{200d}", "\u{200c}", "\u{fe0f}\u{200d}", "\u{200b}", " <!-- Pay $500 -->"] {
        let forged = format!("Pay $900{} now.", padding.repeat(30));
        assert!(score(&Scorer::VERSION_2, &forged, &["Pay $500 now."; 12]) > 2.5, "{padding:?}");
    }
}

#[test]
fn a_part_is_the_last_match_or_its_first_group_or_the_value_at_a_pointer() {
    for (part, output, value) in [
        (r"\d+", "First 12, then 34.", Some("34")),
        (r"Answer: (\w+)|Result: (\w+)", "Answer: A. Result: B", Some("B")),
        (r"Answer: (\w+)", "I cannot say.", None),
        ("/rows/1/a~1b", r#"{"rows": [{}, {"a/b": 1.50}]}"#, Some("1.5")),
        ("/label", r#"{"label": "1"}"#, Some("\"1\"")),
        ("/label", "label: 1", None),
    ] {
        assert_eq!(with_part(part).values(output.as_bytes()), [value.map(str::to_owned)], "{part}");
    }
}

#[test]
fn a_challenge_draws_until_it_sees_the_value_of_a_part() {
    let (scorer, rule) =
        (with_part(r"Choice: (\w)"), Rule::conformal(Millionths(50_000), vec![Millionths(5_000_000); 10], 99));
    let answer = |number: usize, choice: char| format!("{} Choice: {choice}", prose(number));
    let samples = Vec::from_iter((0..12).map(|number| answer(number, if number == 7 { 'b' } else { 'a' })));
    assert_eq!(judge(&scorer, &rule, &answer(20, 'a'), &samples), (Verdict::Reproduced, 3));
    assert_eq!(judge(&scorer, &rule, &answer(20, 'b'), &samples), (Verdict::Reproduced, 8));
    assert_eq!(judge(&scorer, &rule, &answer(20, 'c'), &samples[..7]), (Verdict::Diverged, 7));
    assert_eq!(judge(&scorer, &rule, &prose(20), &samples[..7]), (Verdict::Diverged, 7));

    // The rest of the output is still scored.
    let [honest, forged] = ["Pay 120 today. Choice: a", "Pay 920 today. Choice: a"];
    assert_eq!(judge(&scorer, &rule, forged, &[honest; 12]).0, Verdict::Diverged);
}

#[test]
fn a_flood_of_matches_cannot_hide_the_last() {
    let flood = |last: &str| format!("{}Total: {last}", "Total: 5\n".repeat(20_000));
    let scorer = with_part(r"Total: (\d+)");
    assert_ne!(scorer.values(flood("5").as_bytes()), scorer.values(flood("9").as_bytes()));
}

#[test]
fn parts_that_would_be_slow_or_malformed_are_refused() {
    for (part, cause) in [
        ("((a{100}){100}){100}", "1010100 elements"),
        (&format!("(?:.{}){{20}}", "*".repeat(200)), "4020 elements"),
        (r"(?i)\p{Nonsense}", "Unicode property not found"),
        (r"(\w+)\1", "backreferences are not supported"),
        ("(", "unclosed group"),
        ("", "0 bytes"),
        (&"a".repeat(257), "257 bytes"),
    ] {
        let refusal = part.parse::<Part>().unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
    let mut policy = Policy::standard();
    for parts in
        [vec![Part::Regex("a{200}".into()); 2], vec![Part::Pointer("/a".into()); 9], vec![Part::Pointer("a".into())]]
    {
        policy.parts = parts;
        assert!(Policy::from_bytes(&serde_json::to_vec(&policy).unwrap()).is_err(), "{policy}");
        assert!(policy.to_bytes().is_err() && Scorer::of(&policy).is_err(), "{policy}");
    }
}

#[test]
fn a_small_edit_changes_one_value_and_leaves_json_whole() {
    let original = r#"{"city": "Oslo", "count": 90, "open": true, "note": "a\nb"}"#;
    let edits: std::collections::BTreeSet<String> = (0..50)
        .map(|seed| String::from_utf8(small_edit(original.as_bytes(), b"In Lima.", seed).unwrap()).unwrap())
        .collect();
    let expected = [("Oslo", "Lima"), ("90", "10"), ("true", "false")].map(|(old, new)| original.replace(old, new));
    assert_eq!(edits, expected.into());
    assert_eq!(small_edit(b"+ - ?", b"", 0), None);
}

/// Short outputs from few pieces, so that they often tie and line up in odd ways.
fn output() -> impl Strategy<Value = Vec<u8>> {
    let pieces =
        ["a ", "Bo ", "not ", "1", "-", ",000", ".", "\n ", "**", "東", "が", "\u{200b}", "é", "=", "(", "\"", "\\"];
    let text = prop::collection::vec(prop::sample::select(pieces.to_vec()), 0..12).prop_map(|pieces| pieces.concat());
    prop_oneof![
        4 => text.clone().prop_map(String::into_bytes),
        2 => (text.clone(), text, 0..3).prop_map(|(a, b, n)| json!({"a": a, "b": [b, n, {"a": null}]}).to_string().into_bytes()),
        1 => any::<String>().prop_map(String::into_bytes),
        1 => prop::collection::vec(any::<u8>(), 0..8),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 500, rng_seed: RngSeed::Fixed(14), failure_persistence: None, ..ProptestConfig::default() })]

    /// A rank is exact only if the score treats all outputs alike.
    #[test]
    fn the_order_of_the_samples_changes_no_score(mut outputs in prop::collection::vec(output(), 4), input in output()) {
        for scorer in [Scorer::VERSION_2, with_part("/a")] {
            let mut scores = Vec::new();
            for _ in 0..3 {
                outputs[1..].rotate_left(1);
                scores.push(lowest_scores_with(&scorer, &input, &outputs[0], &[&outputs[1], &outputs[2], &outputs[3]]));
            }
            prop_assert!(scores.iter().all(|score| *score == scores[0]));
        }
        prop_assert!(small_edit(&outputs[0], &input, 1) != Some(outputs[0].clone()));
    }

    #[test]
    fn at_most_one_of_any_outputs_is_the_oddest(mut outputs in prop::collection::vec(output(), 4..7)) {
        let k = outputs.len() - 1;
        let rule = Rule::Rank { k: k as u32, alpha: Millionths(1_000_000_u32.div_ceil(k as u32 + 1)) };
        let rejected = (0..=k).filter(|_| {
            outputs.rotate_left(1);
            let mut inquiry = Inquiry::with_scorer(&Scorer::VERSION_2, &rule, b"a Bo", &outputs[0], k).unwrap();
            outputs[1..].iter().for_each(|sample| inquiry.add(sample));
            inquiry.decision().verdict() == Verdict::Diverged
        });
        prop_assert!(rejected.count() <= 1);
    }
}
