<auctions>
  <auction id="a1" state="open">
    <title>Oak writing desk</title>
    <current>80</current>
    <bid by="b3" amount="80"/>
  </auction>
  <auction id="a2" state="open">
    <title>Box of glass slides</title>
    <current>15</current>
  </auction>
</auctions>
