<feed xmlns="http://www.w3.org/2005/Atom">
  <id>tag:releases.example,2026:feed</id>
  <title>Releases</title>
  <entry>
    <id>tag:releases.example,2026:2</id>
    <title>Version 1.1</title>
    <link rel="replies" href="https://releases.example/2/comments"/>
    <link href="https://releases.example/2"/>
    <updated>2026-03-04T12:00:00Z</updated>
  </entry>
  <entry>
    <id>tag:releases.example,2026:1</id>
    <title>Version 1.0</title>
    <link rel="replies" href="https://releases.example/1/comments"/>
    <link href="https://releases.example/1"/>
    <updated>2026-03-01T12:00:00Z</updated>
  </entry>
</feed>
