"""The relay's tables, as the steps that build them.

A database's version is the number of steps it has had. Append a step; never edit a released one.
"""

Migration = tuple[str, ...]

MIGRATIONS: tuple[Migration, ...] = (
    (
        "CREATE TABLE identity (relay TEXT NOT NULL, line TEXT NOT NULL)",
        "CREATE TABLE problems (subject TEXT PRIMARY KEY, detail TEXT NOT NULL)",
        """CREATE TABLE parameter_sets (
            position INTEGER PRIMARY KEY,  -- the highest that is not withdrawn is active
            id TEXT NOT NULL UNIQUE,
            installed_ns INTEGER NOT NULL,
            withdrawn_ns INTEGER,
            data BLOB NOT NULL
        )""",
        """CREATE TABLE arrivals (
            name BLOB PRIMARY KEY,  -- bytes, as devices name files in any encoding
            stamp TEXT,  -- the files when they were last dealt with
            whole_stamp TEXT,  -- and when they last held a whole record
            set_aside TEXT,  -- the folder of their copy, if they could not be scored
            interruptions INTEGER NOT NULL DEFAULT 0
        )""",
        """CREATE TABLE events (
            number INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            digest TEXT NOT NULL UNIQUE,  -- of the record's samples
            relay TEXT NOT NULL,
            line TEXT NOT NULL,
            terminal TEXT NOT NULL,
            record TEXT NOT NULL,
            scored_ns INTEGER NOT NULL,
            alarm_id TEXT,
            alarm_stage TEXT,
            verdict TEXT NOT NULL
        )""",
        "CREATE INDEX alarms ON events (number) WHERE alarm_id IS NOT NULL",
        """CREATE TABLE histories (
            line TEXT NOT NULL,
            terminal TEXT NOT NULL,
            history TEXT NOT NULL,
            PRIMARY KEY (line, terminal)
        )""",
        """CREATE TABLE outbox (
            channel TEXT NOT NULL,
            number INTEGER NOT NULL REFERENCES events,
            needs_files INTEGER NOT NULL,
            refusals INTEGER NOT NULL DEFAULT 0,
            due_ns INTEGER NOT NULL DEFAULT 0,
            PRIMARY KEY (channel, number)
        )""",
        "CREATE INDEX awaiting_files ON outbox (number) WHERE needs_files",
    ),
)
