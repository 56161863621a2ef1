-- Fills, indexes, joins and rewrites a table in memory.
CREATE TABLE orders (id INTEGER PRIMARY KEY, customer TEXT, amount INTEGER, note TEXT);
WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 120000)
INSERT INTO orders SELECT n, 'customer ' || (n * 7919 % 5003), n * 31 % 997, printf('%.*c', n % 120, 'x') FROM numbers;
CREATE INDEX by_customer ON orders (customer, amount);
SELECT count(*), sum(length(notes)) FROM (SELECT group_concat(upper(note)) AS notes FROM orders GROUP BY customer);
UPDATE orders SET note = replace(note, 'xx', 'yzy') || customer WHERE id % 3 = 0;
DELETE FROM orders WHERE amount < 200;
SELECT count(DISTINCT a.note || b.amount) FROM orders a JOIN orders b ON b.id = a.id + 7;
