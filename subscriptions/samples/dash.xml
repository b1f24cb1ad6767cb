<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" id="channel-1" type="dynamic" publishTime="2026-03-02T20:00:00Z">
  <Period id="p1" start="PT0S">
    <EventStream schemeIdUri="urn:scte:scte35:2013:xml" timescale="1"/>
    <AdaptationSet id="1" contentType="video">
      <SegmentTemplate timescale="90000"><SegmentTimeline><S t="0" d="180000" r="9"/></SegmentTimeline></SegmentTemplate>
    </AdaptationSet>
    <AdaptationSet id="2" contentType="audio"/>
  </Period>
</MPD>
