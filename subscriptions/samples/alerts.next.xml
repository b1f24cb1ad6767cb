<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2">
  <identifier>river-0043</identifier>
  <sender>warnings@example.org</sender>
  <sent>2026-03-02T09:00:00+00:00</sent>
  <status>Actual</status>
  <msgType>Alert</msgType>
  <scope>Public</scope>
  <info>
    <category>Met</category>
    <event>River Flood</event>
    <urgency>Expected</urgency>
    <severity>Moderate</severity>
    <certainty>Likely</certainty>
    <area>
      <areaDesc>Upper valley</areaDesc>
      <geocode><valueName>district</valueName><value>11</value></geocode>
    </area>
  </info>
</alert>
