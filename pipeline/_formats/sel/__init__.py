"""Files of SEL relays: compressed events, and the results and settings that they carry."""
