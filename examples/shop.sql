-- A small made-up shop, for trying arms.sql, ratio.sql and cuped.sql. It runs on SQLite and on PostgreSQL.
CREATE TABLE experiments (experiment TEXT PRIMARY KEY, team TEXT, started DATE, planned_days INTEGER);
-- One row for each user of an experiment, with the day on which they were first exposed.
CREATE TABLE assignments (experiment TEXT, user_id INTEGER, variant TEXT, day DATE, PRIMARY KEY (experiment, user_id));
CREATE TABLE orders (user_id INTEGER, day DATE, amount DOUBLE PRECISION);
CREATE INDEX orders_by_user ON orders (user_id, day);

INSERT INTO experiments VALUES ('one-click', 'payments', '2027-03-01', 14), ('new-font', 'design', '2027-03-01', 14);

-- Each user has some numbers from 0 to 999 that look random, and are the same in every database.
CREATE TEMPORARY TABLE dice AS
WITH RECURSIVE users (id, state) AS (
    SELECT 1, CAST(20270301 AS BIGINT)
    UNION ALL SELECT id + 1, state * 48271 % 2147483647 FROM users WHERE id < 12000
)
SELECT id, state % 1000 AS taste, state / 1000 % 1000 AS luck, state / 1000000 % 1000 AS size FROM users;

INSERT INTO assignments
SELECT experiment, id, CASE WHEN id % 2 = 0 THEN 'control' ELSE 'b' END, started
FROM dice JOIN experiments ON experiment = CASE WHEN id <= 6000 THEN 'one-click' ELSE 'new-font' END;

-- Those who bought before the experiments are likelier to buy again. Only one-click has an effect.
INSERT INTO orders SELECT id, '2027-02-15', 10 + size / 20.0 FROM dice WHERE taste < 200;
INSERT INTO orders SELECT id, '2027-03-05', 10 + size / 20.0 + luck % 7 FROM dice
WHERE luck < CASE WHEN taste < 200 THEN 600 ELSE 50 END + CASE WHEN id <= 6000 AND id % 2 = 1 THEN 50 ELSE 0 END;
INSERT INTO orders SELECT id, '2027-03-14', 5 + size / 25.0 FROM dice WHERE taste < 40;
