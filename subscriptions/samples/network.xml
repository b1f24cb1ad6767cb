<data>
  <interfaces xmlns="http://openconfig.net/yang/interfaces">
    <interface>
      <name>eth0</name>
      <config><enabled>true</enabled></config>
      <state><oper-status>UP</oper-status></state>
    </interface>
  </interfaces>
  <bgp xmlns="http://openconfig.net/yang/bgp"><neighbors/></bgp>
  <system xmlns="http://openconfig.net/yang/system">
    <telnet-server><config><enable>false</enable></config></telnet-server>
    <ntp><servers><server><address>192.0.2.10</address></server><server><address>192.0.2.11</address></server></servers></ntp>
  </system>
</data>
