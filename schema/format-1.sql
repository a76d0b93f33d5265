-- Store format 1. Generated from the code by `make generated`.

CREATE TABLE hurex_meta (
    name VARCHAR NOT NULL,
    value VARCHAR NOT NULL,
    PRIMARY KEY (name)
);

CREATE TABLE task_type (
    id INTEGER NOT NULL,
    taxonomy VARCHAR NOT NULL,
    name VARCHAR NOT NULL,
    cognitive_activity VARCHAR,
    error_modes VARCHAR[] NOT NULL,
    rated BOOLEAN NOT NULL,
    PRIMARY KEY (id)
);

CREATE TABLE source (
    id INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    file VARCHAR NOT NULL,
    sha256 VARCHAR NOT NULL,
    fingerprint VARCHAR NOT NULL,
    loaded_at TIMESTAMP WITHOUT TIME ZONE NOT NULL,
    layout VARCHAR NOT NULL,
    taxonomy VARCHAR NOT NULL,
    mapping VARCHAR,
    synthetic BOOLEAN NOT NULL,
    modes_apart BOOLEAN,
    row_count BIGINT NOT NULL,
    PRIMARY KEY (id)
);

CREATE TABLE scenario (
    id INTEGER NOT NULL,
    source_id INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    PRIMARY KEY (id)
);

CREATE TABLE record (
    id INTEGER NOT NULL,
    source_id INTEGER NOT NULL,
    name VARCHAR,
    scenario_id INTEGER,
    crew VARCHAR,
    PRIMARY KEY (id)
);

CREATE TABLE attribute (
    id INTEGER NOT NULL,
    source_id INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    slot INTEGER NOT NULL,
    kind VARCHAR NOT NULL,
    scope VARCHAR NOT NULL,
    PRIMARY KEY (id)
);

CREATE TABLE attribute_value (
    id INTEGER NOT NULL,
    source_id INTEGER NOT NULL,
    attribute_id INTEGER NOT NULL,
    value VARCHAR NOT NULL
);

CREATE TABLE performance (
    id BIGINT NOT NULL,
    source_id INTEGER NOT NULL,
    source_sheet VARCHAR,
    source_row INTEGER NOT NULL,
    record_id INTEGER NOT NULL,
    task_type_id INTEGER NOT NULL,
    outcome VARCHAR NOT NULL,
    weight BIGINT NOT NULL,
    task_id VARCHAR,
    operator VARCHAR,
    procedure VARCHAR,
    step VARCHAR,
    time VARCHAR,
    note VARCHAR,
    context INTEGER[] NOT NULL
);

CREATE TABLE unsafe_act (
    performance_id BIGINT NOT NULL,
    source_id INTEGER NOT NULL,
    source_sheet VARCHAR,
    source_row INTEGER NOT NULL,
    operator VARCHAR,
    time VARCHAR,
    description VARCHAR,
    recovered BOOLEAN
);

-- Each load adds a column to this view for every attribute.
CREATE OR REPLACE VIEW observation AS SELECT
    s.taxonomy AS "taxonomy",
    t.cognitive_activity AS "cognitive_activity",
    t.name AS "task_type",
    p.outcome AS "outcome",
    p.weight AS "count",
    r.name AS "record",
    c.name AS "scenario",
    r.crew AS "crew",
    p.task_id AS "task_id",
    p.operator AS "operator",
    p."procedure" AS "procedure",
    p.step AS "step",
    p.time AS "time",
    p.note AS "note",
    u.description AS "description",
    u.recovered AS "recovered",
    u.operator AS "act_operator",
    u.time AS "act_time",
    u.source_sheet AS "act_sheet",
    u.source_row AS "act_row",
    s.name AS "source",
    p.source_sheet AS "source_sheet",
    p.source_row AS "source_row",
    coalesce(s.modes_apart, (SELECT arg_max(o.modes_apart, 2 * (8 * (o.layout = s.layout)::INT + 4 * (o.mapping IS NOT DISTINCT FROM s.mapping)::INT
        + 2 * (regexp_replace(o.file, '[^/\\]*$', '') = regexp_replace(s.file, '[^/\\]*$', ''))::INT
        + (regexp_replace(o.name, '\d', '', 'g') = regexp_replace(s.name, '\d', '', 'g'))::INT)
        + (o.modes_apart = false)::INT)
        FROM source o WHERE o.taxonomy = s.taxonomy AND o.synthetic = s.synthetic
        AND o.modes_apart IS NOT NULL), true) AS "modes_apart",
    s.synthetic AS "synthetic"
FROM performance p
    JOIN source s ON s.id = p.source_id
    JOIN task_type t ON t.id = p.task_type_id
    JOIN record r ON r.id = p.record_id
    LEFT JOIN scenario c ON c.id = r.scenario_id
    LEFT JOIN unsafe_act u ON u.performance_id = p.id;
