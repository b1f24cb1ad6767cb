<rss version="2.0" xmlns:itunes="http://www.itunes.com/dtds/podcast-1.0.dtd">
  <channel>
    <title>River post</title>
    <link>https://news.example/</link>
    <item>
      <itunes:title>Part 4</itunes:title>
      <title>Locks &amp; levels, part 4</title>
      <link>https://news.example/locks-4</link>
      <pubDate>Wed, 04 Mar 2026 09:00:00 GMT</pubDate>
      <enclosure url="https://news.example/locks-4.mp3" type="audio/mpeg" length="1"/>
    </item>
    <item>
      <title>Ferry stays in port</title>
      <link>https://news.example/ferry</link>
      <pubDate>Tue, 03 Mar 2026 07:30:00 +0100</pubDate>
    </item>
  </channel>
</rss>
