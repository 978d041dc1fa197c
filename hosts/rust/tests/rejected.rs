//! Programs that must not compile. The line at fault ends with `//~` and words of its error. Each
//! program must compile without that line, so none can fail for some other reason.

use std::io::Write;
use std::process::{Command, Stdio};

const PRELUDE: &str = "
    use gcd::*;
    object! { pub struct Node { next: Field<Node>, value: Plain<u64> } }
    fn keep<T>(_: T) {}
    fn send<T: Send>(_: T) {}
    fn test(heap: &Heap, t: &mut Thread, nodes: Layout<Node>, root: Root<Node>, global: Global<Node>)
";

/// Each of these is held across a safepoint, and the first is held across each safepoint.
const REFERENCES: [&str; 7] = [
    "root.get(t)",
    "global.get(t)",
    "&root.get(t).value",
    "root.get(t).next.get()",
    "Thread::of(root.get(t))",
    "nodes.downcast(Any::of(root.get(t)))",
    "t.alloc_weak(&root).unwrap().get()",
];
const SAFEPOINTS: [&str; 8] = [
    "t.alloc_after(nodes, |t| t.alloc(nodes))",
    "t.alloc(nodes)",
    "t.alloc_array::<Plain<u8>>(1)",
    "t.alloc_bytes(&[])",
    "t.alloc_weak(&root)",
    "t.poll()",
    "t.park(|| ())",
    "t.collect()",
];

const PROGRAMS: &str = "
let fresh = t.alloc(nodes).unwrap();
t.poll(); //~ cannot borrow `*t` as mutable more than once
keep(fresh);

let slice: &[Field<Node>] = t.alloc_array(1).unwrap();
t.poll(); //~ cannot borrow `*t` as mutable more than once
keep(slice);

let bytes: &[u8] = t.alloc_bytes(&[]).unwrap();
t.alloc_bytes(bytes); //~ cannot borrow `*t` as mutable more than once

root.get(t).next.set(t.alloc(nodes).unwrap()); //~ cannot borrow `*t` as mutable

let mut stale = None::<&Node>;
t.alloc_after(nodes, |t| Ok(*stale.insert(root.get(t)))); //~ borrowed data escapes

t.park(|| keep(root.get(t))); //~ cannot borrow `*t` as mutable

heap.attach(|t| Ok(root.get(t))); //~ lifetime may not live long enough

let mut escaped = None::<&mut Thread>;
heap.attach(|t| Ok(escaped = Some(t))); //~ borrowed data escapes

send((heap.clone(), nodes, &global, &root.get(t).value));
send(root.get(t)); //~ cannot be shared between threads

send(&root.get(t).next); //~ cannot be shared between threads

object! { struct Flat { value: Plain<u8> } }
send(None::<&Flat>); //~ cannot be shared between threads

send(None::<&Bytes>); //~ cannot be shared between threads

send(root); //~ cannot be sent between threads

send(&root); //~ cannot be shared between threads

send(t); //~ cannot be sent between threads

send(&*t); //~ cannot be shared between threads

object! { struct Empty {} }
Root::new(&Empty {}); //~ missing field

keep(Node { ..*root.get(t) }); //~ cannot move out of

let node = t.alloc(nodes).unwrap();
keep(&mut node.value); //~ as mutable

let bytes = t.alloc_bytes(&[]).unwrap();
root.get(Thread::of(bytes)).next.set(bytes); //~ Source<Node>

object! { struct Racy { value: std::cell::Cell<u64> } } //~ Member

object! { struct Pointer { value: &'static Plain<u64> } } //~ Member

object! { struct Nested { inner: Node } } //~ Member

struct Mine;
impl Member for Mine {} //~ sealed::Member

impl Drop for Node { fn drop(&mut self) {} } //~ cannot have a destructor

object! { #[repr(align(64))] struct Wide {} } //~ no rules expected

heap.define::<Bytes>(); //~ Struct
";

/// Checks a crate, and returns its errors, if it has any.
fn errors(arguments: &[&str], source: &str) -> Option<String> {
    let folder = env!("CARGO_TARGET_TMPDIR");
    let mut rustc = Command::new(std::env::var("RUSTC").unwrap_or_else(|_| "rustc".into()))
        .args(["--edition=2021", "--crate-type=lib", "--emit=metadata", "-Awarnings"])
        .args(["--out-dir", folder, "-L", folder])
        .args(arguments)
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    rustc.stdin.take().unwrap().write_all(source.as_bytes()).unwrap();
    let output = rustc.wait_with_output().unwrap();
    (!output.status.success()).then(|| String::from_utf8_lossy(&output.stderr).into_owned())
}

#[test]
fn unsound_programs_do_not_compile() {
    assert_eq!(errors(&["--crate-name=gcd", "src/lib.rs"], ""), None);
    let check = |source: &str| errors(&["--extern=gcd", "-"], source);
    let held = |reference, safepoint| {
        format!(
            "let held = {reference};\n{safepoint}; //~ cannot borrow `*t` as mutable\nkeep(held);"
        )
    };
    let programs = (REFERENCES.iter().map(|reference| held(reference, "t.poll()")))
        .chain(SAFEPOINTS.iter().map(|safepoint| held(&REFERENCES[0], safepoint)))
        .chain(PROGRAMS.split("\n\n").map(String::from));

    let mut mended = Vec::new();
    for (i, program) in programs.enumerate() {
        let (_, words) = program.split_once("//~ ").unwrap();
        let words = words.lines().next().unwrap();
        let code = program.replace(&format!("//~ {words}"), ""); // errors quote the source
        let errors = check(&format!("{PRELUDE} {{ {code} }}"));
        let errors = errors.unwrap_or_else(|| panic!("this compiles:\n{program}"));
        assert!(errors.contains(words), "{program}\n{errors}");
        let rest: String = program.lines().filter(|line| !line.contains("//~")).collect();
        mended.push(format!("mod program_{i} {{ {PRELUDE} {{ {rest} }} }}\n"));
    }
    assert_eq!(check(&mended.concat()), None);
}
