<Siri xmlns="http://www.siri.org.uk/siri" version="2.0">
  <ServiceDelivery>
    <VehicleMonitoringDelivery>
      <VehicleActivity>
        <RecordedAtTime>2026-03-04T10:01:04Z</RecordedAtTime>
        <MonitoredVehicleJourney>
          <LineRef>19</LineRef>
          <VehicleLocation><Longitude>10.749</Longitude><Latitude>59.912</Latitude></VehicleLocation>
          <Delay>PT0S</Delay>
          <VehicleRef>T-152</VehicleRef>
        </MonitoredVehicleJourney>
      </VehicleActivity>
    </VehicleMonitoringDelivery>
  </ServiceDelivery>
</Siri>
