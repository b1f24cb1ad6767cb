<rss version="2.0">
  <channel>
    <title>River post</title>
    <link>https://news.example/</link>
    <item>
      <title>Ferry runs late</title>
      <link>https://news.example/ferry</link>
      <pubDate>Tue, 03 Mar 2026 07:30:00 +0100</pubDate>
    </item>
    <item>
      <title>Weir gates open</title>
      <link>https://news.example/weir</link>
      <pubDate>Mon, 02 Mar 2026 08:00:00 GMT</pubDate>
    </item>
  </channel>
</rss>
