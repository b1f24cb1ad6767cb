//! Any bytes are refused, or become a document that reads back the same. They arrive as a snapshot of another.
#![no_main]

use twigwatch::{Put, decode_xml};
use twigwatch_fuzz::{DOCUMENT, check_round_trip, engine, stored};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (Ok(xml), mut engine) = (decode_xml(bytes.into(), None), engine()) else { return };
    engine.apply(&Put::new("d", DOCUMENT).into()).unwrap();
    match engine.apply(&Put::new("d", xml).into()) {
        Ok(_) => check_round_trip(&mut engine),
        Err(_) => assert_eq!(stored(&mut engine), DOCUMENT),
    }
});
