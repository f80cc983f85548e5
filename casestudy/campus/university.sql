CREATE TABLE course (id INTEGER PRIMARY KEY, title TEXT NOT NULL, college_code TEXT);
CREATE TABLE prerequisite (course INTEGER REFERENCES course, needs INTEGER REFERENCES course,
  PRIMARY KEY (course, needs));

-- The college teaches course 1 for the university, which knows only its code.
INSERT INTO course VALUES (1, 'Calculus', 'CAL'), (2, 'Statistics', NULL),
  (3, 'Machine learning', NULL), (4, 'Programming', NULL), (5, 'Databases', NULL);
INSERT INTO prerequisite VALUES (2, 1), (3, 2), (5, 4);
