/** Step N takes a database from format N to N + 1. Add steps, and never change a released one. */
export const MIGRATIONS = [
  `
  CREATE TABLE issues (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    title TEXT NOT NULL,
    description TEXT NOT NULL,
    status TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    updated_at INTEGER NOT NULL
  ) STRICT;
  CREATE TABLE labels (
    issue_id INTEGER NOT NULL REFERENCES issues,
    name TEXT NOT NULL,
    PRIMARY KEY (issue_id, name)
  ) STRICT, WITHOUT ROWID;
  CREATE TABLE comments (
    issue_id INTEGER NOT NULL REFERENCES issues,
    id TEXT NOT NULL,
    text TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    UNIQUE (issue_id, id)
  ) STRICT;
  `,
  `
  CREATE TABLE idempotency_keys (
    scope TEXT NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    expires_at INTEGER NOT NULL,
    PRIMARY KEY (scope, key)
  ) STRICT;
  CREATE INDEX keys_by_expiry ON idempotency_keys (expires_at);

  -- The count is stored so that an index can sort by it.
  ALTER TABLE issues ADD COLUMN comment_count INTEGER NOT NULL DEFAULT 0;
  UPDATE issues SET comment_count = (SELECT count(*) FROM comments WHERE issue_id = issues.id);
  CREATE TRIGGER count_comment AFTER INSERT ON comments BEGIN
    UPDATE issues SET comment_count = comment_count + 1 WHERE id = new.issue_id;
  END;

  CREATE INDEX issues_by_update ON issues (updated_at);
  CREATE INDEX issues_by_comments ON issues (comment_count);
  CREATE INDEX issues_by_title ON issues (title COLLATE NOCASE);

  -- An issue is never renamed or deleted, so one trigger keeps this current.
  CREATE VIRTUAL TABLE words USING fts5 (id, title, content = issues, content_rowid = id);
  INSERT INTO words (words) VALUES ('rebuild');
  CREATE TRIGGER index_words AFTER INSERT ON issues BEGIN
    INSERT INTO words (rowid, id, title) VALUES (new.id, new.id, new.title);
  END;
  `,
];
