-- pgbench's own tables, with their keys in place and varchar for char(n).
CREATE TABLE pgbench_branches (bid INT PRIMARY KEY, bbalance INT, filler VARCHAR(88));
CREATE TABLE pgbench_tellers (tid INT PRIMARY KEY, bid INT, tbalance INT, filler VARCHAR(84));
CREATE TABLE pgbench_accounts (aid INT PRIMARY KEY, bid INT, abalance INT, filler VARCHAR(84));
CREATE TABLE pgbench_history (
  tid INT, bid INT, aid INT, delta INT, mtime TIMESTAMP, filler VARCHAR(22)
);
