//! Any bytes are refused, or repaired with a warning. What the strict reader accepts, and decodes alike, is untouched.
#![no_main]

use twigwatch::{Put, decode_xml};
use twigwatch_fuzz::{check_round_trip, engine, stored};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(put) = Put::from_lenient_bytes("d", bytes.into(), None) else { return };
    if put.decoded_as.is_none() {
        assert_eq!(decode_xml(bytes.into(), None).as_ref(), Ok(&put.xml));
    }
    let (mut lenient, mut strict) = (engine(), engine());
    let repairs = lenient.put(&put).map(|written| written.warnings.len() - usize::from(put.decoded_as.is_some()));
    match (strict.put(&Put::new("d", put.xml)), repairs) {
        (Ok(_), repairs) => assert_eq!((repairs, stored(&mut lenient)), (Ok(0), stored(&mut strict))),
        (Err(refusal), Ok(repairs)) => {
            assert!(repairs > 0 && refusal.message().ends_with("`lenient` would repair this"));
            check_round_trip(&mut lenient);
        }
        (Err(refusal), Err(_)) => assert!(!refusal.message().ends_with("`lenient` would repair this")),
    }
});
