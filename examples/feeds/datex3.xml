<?xml version="1.0" encoding="UTF-8"?>
<!-- A made-up DATEX II 3 snapshot. -->
<d2:payload xmlns:d2="http://datex2.eu/schema/3/d2Payload" xmlns="http://datex2.eu/schema/3/situation"
    xmlns:com="http://datex2.eu/schema/3/common" xmlns:loc="http://datex2.eu/schema/3/locationReferencing"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="SituationPublication" lang="en" modelBaseVersion="3">
  <com:publicationTime>2026-05-04T10:00:00+02:00</com:publicationTime>
  <com:publicationCreator><com:country>it</com:country><com:nationalIdentifier>example</com:nationalIdentifier></com:publicationCreator>

  <situation id="breakdown">
    <headerInformation><com:informationStatus>real</com:informationStatus></headerInformation>
    <situationRecord xsi:type="VehicleObstruction" id="van" version="1">
      <situationRecordCreationTime>2026-05-04T09:50:00+02:00</situationRecordCreationTime>
      <situationRecordVersionTime>2026-05-04T09:50:00+02:00</situationRecordVersionTime>
      <probabilityOfOccurrence>certain</probabilityOfOccurrence>
      <validity>
        <com:validityStatus>active</com:validityStatus>
        <com:validityTimeSpecification><com:overallStartTime>2026-05-04T09:50:00+02:00</com:overallStartTime></com:validityTimeSpecification>
      </validity>
      <generalPublicComment><comment><com:values><com:value lang="en">Van broken down outside the café</com:value></com:values></comment></generalPublicComment>
      <locationReference xsi:type="loc:PointLocation">
        <loc:pointByCoordinates>
          <loc:bearing>110</loc:bearing>
          <loc:pointCoordinates><loc:latitude>44.50032</loc:latitude><loc:longitude>11.32107</loc:longitude></loc:pointCoordinates>
        </loc:pointByCoordinates>
      </locationReference>
      <vehicleObstructionType>brokenDownVehicle</vehicleObstructionType>
    </situationRecord>
  </situation>

  <situation id="resurfacing">
    <headerInformation><com:informationStatus>real</com:informationStatus></headerInformation>
    <situationRecord xsi:type="MaintenanceWorks" id="works" version="1">
      <situationRecordCreationTime>2026-04-20T08:00:00+02:00</situationRecordCreationTime>
      <situationRecordVersionTime>2026-04-20T08:00:00+02:00</situationRecordVersionTime>
      <probabilityOfOccurrence>certain</probabilityOfOccurrence>
      <validity>
        <com:validityStatus>definedByValidityTimeSpec</com:validityStatus>
        <com:validityTimeSpecification>
          <com:overallStartTime>2026-05-01T06:00:00+02:00</com:overallStartTime>
          <com:overallEndTime>2026-06-30T18:00:00+02:00</com:overallEndTime>
        </com:validityTimeSpecification>
      </validity>
      <locationReference xsi:type="loc:LinearLocation">
        <loc:gmlLineString srsName="EPSG:4326"><loc:posList>44.5050 11.3100 44.5062 11.3150 44.5066 11.3210</loc:posList></loc:gmlLineString>
      </locationReference>
      <roadMaintenanceType>resurfacingWork</roadMaintenanceType>
    </situationRecord>
    <situationRecord xsi:type="RoadOrCarriagewayOrLaneManagement" id="lane" version="1">
      <situationRecordCreationTime>2026-04-20T08:00:00+02:00</situationRecordCreationTime>
      <situationRecordVersionTime>2026-04-20T08:00:00+02:00</situationRecordVersionTime>
      <probabilityOfOccurrence>certain</probabilityOfOccurrence>
      <validity>
        <com:validityStatus>definedByValidityTimeSpec</com:validityStatus>
        <com:validityTimeSpecification>
          <com:overallStartTime>2026-05-01T06:00:00+02:00</com:overallStartTime>
          <com:overallEndTime>2026-06-30T18:00:00+02:00</com:overallEndTime>
        </com:validityTimeSpecification>
      </validity>
      <locationReference xsi:type="loc:LinearLocation">
        <loc:supplementaryPositionalDescription>
          <loc:carriageway>
            <loc:carriageway>mainCarriageway</loc:carriageway>
            <loc:originalNumberOfLanes>2</loc:originalNumberOfLanes>
            <loc:lane><loc:laneUsage>rightLane</loc:laneUsage></loc:lane>
          </loc:carriageway>
        </loc:supplementaryPositionalDescription>
        <loc:gmlLineString srsName="EPSG:4326"><loc:posList>44.5050 11.3100 44.5062 11.3150 44.5066 11.3210</loc:posList></loc:gmlLineString>
      </locationReference>
      <complianceOption>mandatory</complianceOption>
      <roadOrCarriagewayOrLaneManagementType>laneClosures</roadOrCarriagewayOrLaneManagementType>
    </situationRecord>
    <situationRecord xsi:type="SpeedManagement" id="limit" version="1">
      <situationRecordCreationTime>2026-04-20T08:00:00+02:00</situationRecordCreationTime>
      <situationRecordVersionTime>2026-04-20T08:00:00+02:00</situationRecordVersionTime>
      <probabilityOfOccurrence>certain</probabilityOfOccurrence>
      <validity>
        <com:validityStatus>definedByValidityTimeSpec</com:validityStatus>
        <com:validityTimeSpecification>
          <com:overallStartTime>2026-05-01T06:00:00+02:00</com:overallStartTime>
          <com:overallEndTime>2026-06-30T18:00:00+02:00</com:overallEndTime>
        </com:validityTimeSpecification>
      </validity>
      <locationReference xsi:type="loc:LinearLocation">
        <loc:gmlLineString srsName="EPSG:4326"><loc:posList>44.5050 11.3100 44.5062 11.3150 44.5066 11.3210</loc:posList></loc:gmlLineString>
      </locationReference>
      <complianceOption>mandatory</complianceOption>
      <speedManagementType>speedRestrictionInOperation</speedManagementType>
      <temporarySpeedLimit>30</temporarySpeedLimit>
    </situationRecord>
  </situation>

  <situation id="ferry">
    <headerInformation><com:informationStatus>real</com:informationStatus></headerInformation>
    <situationRecord xsi:type="TransitInformation" id="ferry" version="1">
      <situationRecordCreationTime>2026-05-04T07:00:00+02:00</situationRecordCreationTime>
      <situationRecordVersionTime>2026-05-04T07:00:00+02:00</situationRecordVersionTime>
      <probabilityOfOccurrence>certain</probabilityOfOccurrence>
      <validity>
        <com:validityStatus>active</com:validityStatus>
        <com:validityTimeSpecification><com:overallStartTime>2026-05-04T07:00:00+02:00</com:overallStartTime></com:validityTimeSpecification>
      </validity>
      <locationReference xsi:type="loc:PointLocation">
        <loc:coordinatesForDisplay><loc:latitude>44.49</loc:latitude><loc:longitude>12.28</loc:longitude></loc:coordinatesForDisplay>
      </locationReference>
      <transitServiceInformation>cancellations</transitServiceInformation>
      <transitServiceType>ferry</transitServiceType>
    </situationRecord>
  </situation>
</d2:payload>
