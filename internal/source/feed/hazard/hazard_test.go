package hazard

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/source/feed/read"
	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// monday is in the week before Europe's summer time begins, on 29 March.
var monday = time.Date(2026, 3, 23, 12, 0, 0, 0, time.UTC)

// tag nests content in the elements of a path, each of which may have attributes.
func tag(path string, content ...string) string {
	first, rest, nested := strings.Cut(path, "/")
	if nested {
		content = []string{tag(rest, content...)}
	}
	return "<" + first + ">" + strings.Join(content, "") + "</" + strings.Fields(first)[0] + ">"
}

func rec(id, kind string, content ...string) string {
	return tag(fmt.Sprintf(`situationRecord id=%q type="s:%s"`, id, kind), content...)
}

func at(latitude, longitude float64) string {
	return tag("latitude", fmt.Sprint(latitude)) + tag("longitude", fmt.Sprint(longitude))
}

func where(content ...string) string { return tag("locationReference", content...) }
func gml(list string) string         { return tag("gmlLineString/posList", list) }
func spot(latitude float64, more ...string) string {
	return tag("pointByCoordinates", append(more, tag("pointCoordinates", at(latitude, 9)))...)
}
func manage(value string) string { return tag("roadOrCarriagewayOrLaneManagementType", value) }
func cause(general, element, value string) string {
	return tag("cause", tag("causeType", general), tag("detailedCauseType/"+element, value))
}
func during(start, end string, periods ...string) string {
	return tag("validity/validityTimeSpecification", append(periods, tag("overallStartTime", start), tag("overallEndTime", end))...)
}
func daily(from, to string) string {
	return tag("recurringTimePeriodOfDay", tag("startTimeOfPeriod", from), tag("endTimeOfPeriod", to))
}
func ends(direction string, from, to float64) string {
	return tag("tpegLinearLocation", tag("tpegDirection", direction), tag("to", at(to, 9)), tag("from", at(from, 9)))
}

const (
	works   = "MaintenanceWorks"
	closure = "RoadOrCarriagewayOrLaneManagement"
)

var (
	north   = where(gml("48 9 48.005 9 48.01 9"))
	south   = where(gml("48.01 9 48.005 9 48 9"))
	here    = where(spot(48))
	limit60 = tag("temporarySpeedLimit", "60")
)

func brief(r *client.Report) string {
	s := fmt.Sprintf("%s %s/%d %.3f", r.ID, r.Cause[strings.IndexByte(r.Cause, '-')+1:], r.SubCause, r.Latitude)
	add := func(wanted bool, format string, value any) {
		if wanted {
			s += fmt.Sprintf(format, value)
		}
	}
	if len(r.Zone) > 0 {
		add(true, ">%.3f", r.Zone[len(r.Zone)-1].Latitude)
	} else if r.Heading != nil {
		add(true, " %v°", *r.Heading)
	}
	add(r.TrafficDirection == "allTrafficDirections", " %s", "both")
	add(r.Area != nil, " %s", "area")
	add(r.SpeedLimit > 0, " %dkm/h", r.SpeedLimit)
	add(r.Lanes != nil, " %v", r.Lanes)
	add(!r.StartsAt.IsZero(), " from %s", r.StartsAt.Format("01-02T15"))
	add(!r.EndsAt.IsZero(), " to %s", r.EndsAt.Format("01-02T15"))
	return s
}

func mapped(t *testing.T, text string, o Options) ([]Outcome, []*client.Report) {
	t.Helper()
	snapshot, err := read.Feed(strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	o.Now, o.Lease = monday, time.Hour
	return Map(snapshot.Records, o)
}

func situation(country, records string) string {
	return tag("payload", tag("publicationCreator/country", country), tag("situation", records))
}

// expect compares the reports, and then the beginnings of the reasons for skipping.
func expect(t *testing.T, name, text string, o Options, want string) {
	t.Helper()
	outcomes, reports := mapped(t, text, o)
	var got []string
	for _, r := range reports {
		got = append(got, brief(r))
	}
	for _, o := range outcomes {
		if (o.Skipped == "") == (len(o.Reports) == 0) {
			t.Errorf("%s: %+v", name, o)
		} else if o.Skipped != "" {
			got = append(got, o.Record+" "+o.Skipped)
		}
	}
	prefix, open := strings.CutSuffix(want, "…")
	if all := strings.Join(got, "; "); all != want && (!open || !strings.HasPrefix(all, prefix)) {
		t.Errorf("%s:\n got %s\nwant %s", name, all, want)
	}
}

func TestWhatIsAHazard(t *testing.T) {
	lorries := tag("forVehiclesWithCharacteristicsOf/vehicleType", "lorry")
	for name, c := range map[string][2]string{
		"hidden in the cause": {rec("a", "GenericSituationRecord", here, cause("vehicleObstruction", "vehicleObstructionType", "vehicleStuck")), "a stationaryVehicle/0 48.000"},
		"a queue's cause":     {rec("a", "AbnormalTraffic", here, cause("accident", "accidentType", "accident")), "a trafficCondition/0 48.000"},
		"refined by its cause": {rec("a", "PoorEnvironmentConditions", here, tag("poorEnvironmentType", "visibilityReduced"),
			cause("poorEnvironment", "poorEnvironmentType", "fog")), "a Visibility/1 48.000"},
		"light rain":       {rec("a", "GenericSituationRecord", here, cause("poorEnvironment", "poorEnvironmentType", "rain")), "a not a hazard…"},
		"a dry road":       {rec("a", "WeatherRelatedRoadConditions", here, tag("weatherRelatedRoadConditionType", "dry")), "a not a hazard…"},
		"normal traffic":   {rec("a", "AbnormalTraffic", here, tag("relativeTrafficFlow", "trafficFlowNormal")), "a not a hazard…"},
		"a cleared road":   {rec("a", closure, here, manage("roadCleared"), tag("cause/causeType", "accident")), "a not a hazard…"},
		"a limit alone":    {rec("a", "SpeedManagement", here, limit60), "a not a hazard…"},
		"an unknown type":  {rec("a", "Novelty", here), "a not a hazard: Novelty"},
		"an extension":     {rec("a", "Accident", here, `<accidentType _extendedValue="seriousAccident">_extended</accidentType>`), "a accident/2 48.000"},
		"closed":           {rec("a", closure, here, manage("roadClosed")), "a impassability/0 48.000"},
		"closed by rocks":  {rec("a", closure, here, manage("roadClosed"), cause("environmentalObstruction", "environmentalObstructionType", "rockfalls")), "a impassability/10 48.000"},
		"closed by a race": {rec("a", "PublicEvent", here, tag("trafficConstrictionType", "roadBlocked")), "a impassability/0 48.000"},
		"for lorries":      {rec("a", works, north) + rec("b", closure, north, manage("roadClosed"), lorries) + rec("c", "SpeedManagement", north, limit60, lorries), "a roadworks/0 48.000>48.010"},
		"a limit of 1":     {rec("a", works, here, tag("temporarySpeedLimit", "1")), "a roadworks/0 48.000"},
		"a risk":           {rec("a", "Accident", here, tag("probabilityOfOccurrence", "riskOf")), "a not a hazard: the feed states only a risk of it"},
		"a risk of ice":    {rec("a", "WeatherRelatedRoadConditions", here, tag("probabilityOfOccurrence", "riskOf"), tag("weatherRelatedRoadConditionType", "ice")), "a adhesion/5 48.000"},
		"a test":           {tag("headerInformation/informationStatus", "test") + rec("a", "Accident", here), "a not real…"},
		"internal":         {rec("a", "Accident", here, tag("confidentialityOverride", "internalUse")), "a confidential…"},
		"cancelled":        {rec("a", "Accident", here, tag("management/lifeCycleManagement/cancel", "true")), "a ended…"},
		"marked as ended":  {rec("a", "Accident", here, tag("management/lifeCycleManagement/end", "true")), "a ended…"},
		"suspended":        {rec("a", works, here, tag("validity/validityStatus", "suspended")), "a ended…"},
		"rejected":         {rec("a", works, here, tag("operatorActionStatus", "rejected")), "a ended…"},
		"two versions": {tag(`situationRecord id="a" version="2" type="Accident"`, here) + tag(`situationRecord id="a" version="1" type="Accident"`, north),
			"a accident/0 48.000; a superseded…"},
		"a wrong-way driver": {rec("a", "VehicleObstruction", where(spot(48, tag("bearing", "10"))), tag("vehicleObstructionType", "vehicleOnWrongCarriageway")), "a wrongWayDriving/2 48.000 both"},
	} {
		expect(t, name, situation("de", c[0]), Options{}, c[1])
	}
}

func TestPlaces(t *testing.T) {
	const up, both = "a roadworks/0 48.000>48.010", "a roadworks/0 48.000>48.010; a~back roadworks/0 48.010>48.000"
	reference := tag("openlrLocationReferencePoint", at(48, 9), tag("openlrDistanceToNextLRPoint", "2000")) + tag("openlrLastLocationReferencePoint", at(48.01, 9))
	step := func(index, content string) string {
		return tag(`locationContainedInItinerary index="`+index+`"/location`, content)
	}
	road := tag("linearElement", gml("48 9 48.01 9")) + tag("fromPoint/percentageDistanceAlong", "20") + tag("toPoint/percentageDistanceAlong", "50")
	for name, c := range map[string][2]string{
		"two ends":            {ends("northBound", 48, 48.01), up},
		"the signs disagree":  {ends("southBound", 48, 48.01), up},
		"both ways":           {ends("bothWays", 48, 48.01), both},
		"opposite":            {ends("opposite", 48.01, 48), up},
		"far ends":            {ends("unknown", 48, 48.5), "a roadworks/0 48.000"},
		"both by ALERT-C":     {step("0", gml("48 9 48.01 9")) + step("1", tag("alertCLinear/alertCAffectedDirection", "both")), both},
		"steps out of order":  {step("1", gml("48.005 9 48.01 9")) + step("0", gml("48 9 48.005 9")), up},
		"there and back":      {step("0", gml("48 9 48.01 9")) + step("1", gml("48.01 9 48 9")), up + "; a~2 roadworks/0 48.010>48.000"},
		"a route of points":   {step("0", spot(48)) + step("1", spot(48.01)), up},
		"a line and a point":  {tag("locationContainedInGroup", spot(48.004)) + tag("locationContainedInGroup", gml("48 9 48.01 9")), "a~2 roadworks/0 48.000>48.010"},
		"heights":             {tag(`gmlLineString srsDimension="3"/posList`, "48 9 5 48.01 9 5"), up},
		"CRS84":               {tag(`gmlLineString srsName="urn:ogc:def:crs:OGC:1.3:CRS84"/posList`, "9 48 9 48.01"), up},
		"GML 2":               {tag("gmlLineString/coordinates", "9,48 9,48.01"), up},
		"swapped":             {gml("9 48 9 48.01"), up},
		"swapped, by a label": {gml("9 28 9 28.01") + tag("coordinatesForDisplay", at(28, 9)), "a roadworks/0 28.000>28.010"},
		"projected":           {tag(`gmlLineString srsName="EPSG:25832"/posList`, "50 53 51 54"), `a no position: srsName: "EPSG:25832"…`},
		"an odd list":         {gml("48 9 48"), "a no position: posList: 3 numbers…"},
		"by coordinates":      {tag("linearByCoordinates", tag("directed", "false"), tag("end", at(48.01, 9)), tag("start", at(48, 9))), both},
		"OpenLR":              {tag("openlrLinear/firstDirection", reference, tag("openlrPositiveOffset", "400"), tag("openlrNegativeOffset", "200")), "a roadworks/0 48.002>48.009"},
		"an OpenLR point":     {tag("openlrPointLocationReference", reference, tag("openlrPositiveOffset", "400"), tag("openlrOrientation", "againstLineDirection")), "a roadworks/0 48.002 180°"},
		"along a road":        {tag("linearWithinLinearElement", road, tag("directionRelativeOnLinearSection", "opposite")), "a roadworks/0 48.005>48.002"},
		"a compass point":     {tag("tpegPointLocation", tag("tpegDirection", "southWestBound"), tag("point", at(48, 9))), "a roadworks/0 48.000 225°"},
		"a two-way point":     {tag("tpegPointLocation", tag("tpegDirection", "northBound"), tag("point", at(48, 9)), tag("x/tpegDirectionRoad", "both")), "a roadworks/0 48.000 both"},
		"a label":             {tag("alertCLinear") + tag("locationForDisplay", at(48, 9)), "a roadworks/0 48.000"},
		"a circle":            {tag("tpegAreaLocation", tag("radius", "900"), tag("centrePoint", at(48, 9))), "a roadworks/0 48.000 both area"},
		"a vast circle":       {tag("tpegAreaLocation", tag("radius", "90000"), tag("centrePoint", at(48, 9))), "a no position: its area…"},
		"a polygon":           {tag("gmlMultiPolygon/gmlPolygon/exterior/posList", "48 9 48 9.1 48.1 9.1 48.1 9"), "a roadworks/0 48.050 both area"},
		"a long line":         {gml("48 9 48.3 9 48.6 9"), "a roadworks/0 48.000>48.300; a~part2 roadworks/0 48.300>48.600"},
		"ALERT-C":             {tag("alertCPoint"), "a no position: located by ALERT-C alone…"},
		"0,0":                 {tag("pointByCoordinates", at(0, 0)), "a no position: pointByCoordinates: its position is 0,0"},
		"metres":              {tag("pointByCoordinates", at(6677868, 398690)), "a no position: pointByCoordinates…"},
		"none":                {"", "a no position: it states no location"},
	} {
		expect(t, name, situation("de", rec("a", works, where(c[0]))), Options{}, c[1])
	}
	expect(t, "one of two directions", situation("de", rec("a", closure, where(ends("bothWays", 48, 48.01)), manage("roadClosed"),
		tag("applicableForTrafficDirection", "southBound"))), Options{}, "a impassability/0 48.010>48.000")

	line := situation("de", rec("a", works, where(ends("bothWays", 48, 48.01))))
	expect(t, "a region that the line crosses", line, Options{Region: []quadkey.Tile{quadkey.At(geo.Position{Latitude: 48.005, Longitude: 9}, 19)}}, both)
	expect(t, "another region", line, Options{Region: []quadkey.Tile{quadkey.At(geo.Position{Latitude: 48.005, Longitude: 9.1}, 15)}}, "a outside the region…")

	_, reports := mapped(t, line, Options{Stretch: func(from, to geo.Position) []geo.Position {
		if from.Latitude > to.Latitude {
			return nil
		}
		return []geo.Position{from, {Latitude: 48.005, Longitude: 9.002}, to}
	}})
	if len(reports[0].Zone) != 3 || reports[0].Note != "" || len(reports[1].Zone) != 2 || !strings.Contains(reports[1].Note, "straight") {
		t.Errorf("each direction is joined by itself: %+v, %+v", reports[0], reports[1])
	}
}

func TestOneWarningForOnePlace(t *testing.T) {
	lane := func(name string) string {
		return where(gml("48 9 48.01 9"), tag("carriageway", tag("originalNumberOfLanes", "3"), tag("lane/laneUsage", name)))
	}
	limit := func(place string) string { return rec("b", "SpeedManagement", place, limit60) }
	for name, c := range map[string][2]string{
		"works, lane and limit": {limit(north) + rec("c", closure, lane("rightLane"), manage("laneClosures")) + rec("a", works, north), "a roadworks/4 48.000>48.010 60km/h &{3 [3] 0}"},
		"lane 1 is outermost":   {rec("a", closure, lane("lane1"), manage("laneClosures")), "a roadworks/4 48.000>48.010 &{3 [3] 0}"},
		"a narrow lane is open": {rec("a", works, north) + rec("c", closure, lane("leftLane"), manage("narrowLanes")), "a roadworks/0 48.000>48.010"},
		"a longer limit":        {rec("a", works, north) + limit(where(gml("47.997 9 48.008 9"))), "a roadworks/0 47.997>48.010 60km/h"},
		"works at a point":      {rec("a", works, here) + limit(north), "a roadworks/0 48.000>48.010 60km/h"},
		"a limit with no place": {rec("a", works, north) + limit(""), "a roadworks/0 48.000>48.010 60km/h"},
		"the other side":        {rec("a", works, north) + limit(south), "a roadworks/0 48.000>48.010; b roadworks/0 48.010>48.000 60km/h"},
		"further on":            {rec("a", works, north) + limit(where(gml("48.02 9 48.03 9"))), "a roadworks/0 48.000>48.010; b roadworks/0 48.020>48.030 60km/h"},
		"a short closure":       {rec("a", works, north) + rec("c", closure, where(spot(48.005)), manage("roadClosed")), "a roadworks/0 48.000>48.010; c roadworks/1 48.005"},
		"a closed slip road": {rec("a", works, north) + rec("c", closure, where(gml("48 9 48.01 9"), tag("carriageway", "exitSlipRoad")), manage("carriagewayClosures")),
			"a roadworks/0 48.000>48.010; c roadworks/1 48.000>48.010"},
		"closed on one side": {rec("a", works, where(spot(48), tag("tpegDirection", "bothWays"))) + rec("c", closure, north, manage("roadClosed")),
			"a roadworks/0 48.000 both; c roadworks/1 48.000>48.010"},
		"closed on both sides": {rec("a", "Accident", where(spot(48, tag("bearing", "0")))) + rec("c", closure, where(spot(48), tag("tpegDirection", "bothWays")), manage("roadClosed")),
			"a accident/0 48.000 0°; c impassability/0 48.000 both"},
		"an accident stays put": {rec("a", "Accident", where(spot(48.01))) + limit(north) + rec("q", "AbnormalTraffic", north), "a accident/0 48.010 60km/h; q trafficCondition/0 48.000>48.010"},
		"a limit for later": {rec("a", works, north) + rec("b", "SpeedManagement", north, limit60, during("2026-03-24T00:00:00Z", "")),
			"a roadworks/0 48.000>48.010; b later: it joins the warning a at 2026-03-24T00:00:00Z"},
	} {
		expect(t, name, situation("de", c[0]), Options{}, c[1])
	}
	expect(t, "on the left", situation("gb", rec("a", closure, lane("leftLane"), manage("laneClosures"))), Options{}, "a roadworks/4 48.000>48.010 &{3 [3] 0}")
}

func TestTimes(t *testing.T) {
	const since, a = "2026-03-01T00:00:00+01:00", " roadworks/0 48.000"
	on := func(content ...string) string { return tag("recurringDayWeekMonthPeriod", content...) }
	span := func(from, to string) string { return tag("startOfPeriod", from) + tag("endOfPeriod", to) }
	sunday := tag("applicableDay", "sunday")
	for name, c := range map[string][2]string{
		"no end":          {during(since, ""), "a" + a},
		"the end of time": {during(since, "9999-12-31T23:59:59Z"), "a" + a},
		"planned":         {during("2026-04-01T08:00:00+02:00", "2026-04-02T24:00:00Z"), "a" + a + " from 04-01T06 to 04-03T00"},
		"planned, no end": {during("2026-04-01T08:00:00Z", ""), "a" + a + " from 04-01T08"},
		"local time":      {during("2026-04-01T08:00:00", ""), "a" + a + " from 04-01T06"},
		"ended":           {during(since, "2026-03-23T12:00:00Z"), "a ended: at 2026-03-23T12:00:00Z"},
		"overrunning":     {strings.Replace(during(since, "2026-03-02T00:00:00Z"), "<validity>", "<validity><overrunning>true</overrunning>", 1), "a" + a},
		"unreadable":      {during(since, "soon"), `a no usable time: overallEndTime: "SOON"…`},
		"backwards":       {during("2026-05-02T00:00:00Z", "2026-05-01T00:00:00Z"), "a no usable time…"},
		"periods": {during(since, "", tag("validPeriod", span(since, "2026-03-02T00:00:00Z")), tag("validPeriod", span("2026-06-01T20:00:00Z", "2026-06-02T04:00:00Z"))),
			"a~260601T2000" + a + " from 06-01T20 to 06-02T04"},
		"nights into summer time": {during(since, "", tag("validPeriod", daily("21:00:00", "05:00:00"), on(tag("applicableDay", "saturday"), sunday))),
			"a~260328T2000" + a + " from 03-28T20 to 03-29T03; a~260329T1900" + a + " from 03-29T19 to 03-30T03"},
		"hours with an offset": {during(since, "2026-03-24T10:00:00Z", tag("validPeriod", daily("08:00:00Z", "16:00:00+01:00"))),
			"a~260323T0800" + a + " from 03-23T08 to 03-23T15; a~260324T0800" + a + " from 03-24T08 to 03-24T10"},
		"a far day":     {during(since, "", tag("validPeriod", on(sunday, tag("applicableMonth", "may"), tag("applicableInstanceOfDayWithinMonth", "lastInstance")))), "a~260530T2200" + a + " from 05-30T22 to 05-31T22"},
		"a second week": {during(since, "", tag("validPeriod", on(sunday, tag("applicableCalenderWeekWithinMonth", "secondWeek")))), "a~260411T2200" + a + " from 04-11T22 to 04-12T22"},
		"an exception": {during("2026-03-23T00:00:00Z", "2026-03-27T00:00:00Z", tag("exceptionPeriod", on(tag("applicableDay", "tuesday")))),
			"a~260323T0000" + a + " from 03-23T00 to 03-23T23; a~260324T2300" + a + " from 03-24T23 to 03-27T00"},
		"holidays": {during(since, "", tag("validPeriod/recurringSpecialDay/specialDayType", "publicHoliday")), "a no usable time: it holds on special days…"},
	} {
		expect(t, name, situation("de", rec("a", works, here, c[0])), Options{}, c[1])
	}
}

func TestWorkZones(t *testing.T) {
	feature := func(id, direction, more string) string {
		return fmt.Sprintf(`{"id":%s,"geometry":{"type":"LineString","coordinates":[[-105,40],[-105,40.01]]},
			"properties":{%s"core_details":{"event_type":"work-zone","direction":%q}}}`, id, more, direction)
	}
	feed := func(features ...string) string { return `{"features":[` + strings.Join(features, ",") + `]}` }
	const up = "1 roadworks/0 40.000>40.010"
	for name, c := range map[string][3]string{
		"drawn backwards":   {"southbound", "", "1 roadworks/0 40.010>40.000"},
		"across":            {"eastbound", "", up},
		"a shoulder":        {"northbound", `"vehicle_impact":"some-lanes-closed","lanes":[{"order":1,"type":"general","status":"open"},{"order":2,"type":"shoulder","status":"closed"}],`, up},
		"a ramp":            {"northbound", `"vehicle_impact":"all-lanes-closed","lanes":[{"order":1,"type":"exit-ramp","status":"closed"}],`, up},
		"closed":            {"northbound", `"vehicle_impact":"all-lanes-closed",`, "1 roadworks/1 40.000>40.010"},
		"lanes out of turn": {"northbound", `"reduced_speed_limit_kph":"88.5","lanes":[{"order":2,"type":"general","status":"closed"},{"order":1,"type":"general","status":"open"}],`, "1 roadworks/4 40.000>40.010 89km/h &{2 [2] 0}"},
		"completed":         {"northbound", `"event_status":"completed",`, "1 ended…"},
		"a wrong type":      {"northbound", `"lanes":3,`, "1 unreadable…"},
	} {
		expect(t, name, feed(feature("1", c[0], c[1])), Options{}, c[2])
	}
	for first, note := range map[string]string{
		`"type":"genral","status":"open"`: `unknown lane type "genral"`, `"type":"general","status":"shut"`: `unknown lane status "shut"`,
	} {
		text := feed(feature("1", "northbound", `"lanes":[{"order":1,`+first+`},{"order":2,"type":"general","status":"open"},{"order":3,"type":"general","status":"closed"}],`))
		expect(t, note, text, Options{}, "1 roadworks/4 40.000>40.010")
		if _, reports := mapped(t, text, Options{}); !strings.Contains(reports[0].Note, note) {
			t.Errorf("the note is %q, want %s", reports[0].Note, note)
		}
	}
	all := []string{feature("1", "southbound", "")}
	for i := range 10 {
		all = append(all, feature(fmt.Sprint(i+2), "northbound", ""))
	}
	expect(t, "a road that runs against its signs, in a careful feed", feed(all...), Options{}, up+"; …")
	expect(t, "one id twice", feed(feature("1", "northbound", ""), feature("1", "southbound", "")), Options{}, up+"; 1~again2 roadworks/0 40.010>40.000")
}
