package position

import (
	"bytes"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tilecast/tilecast/test/testenv"
)

var quiet = slog.New(slog.DiscardHandler)

func describe(track ...Fix) string {
	var lines []string
	for _, f := range track {
		line := f.Time.Format("2006-01-02 15:04:05.999 ")
		if f.Valid {
			line += fmt.Sprintf("%.5f %.5f", f.Position.Latitude, f.Position.Longitude)
		} else {
			line += "lost"
		}
		for i, v := range []float64{f.Altitude, f.Speed, f.Heading} {
			if !math.IsNaN(v) {
				line += fmt.Sprintf(" %.5g%s", v, []string{"m", "m/s", "°"}[i])
			}
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "|")
}

func read(text string) string {
	track, err := readTrack(strings.NewReader(text), "", quiet)
	if err != nil {
		return err.Error()
	}
	return describe(track...)
}

// nmea completes each sentence with its checksum.
func nmea(bodies ...string) (text string) {
	for _, body := range bodies {
		var sum byte
		for _, c := range []byte(body) {
			sum ^= c
		}
		text += fmt.Sprintf("$%s*%02X\r\n", body, sum)
	}
	return text
}

const cleanCSV = "time,latitude,longitude\n2023-08-28T09:00:00Z,38.27,-0.695\n2023-08-28T09:00:55Z,38.265,-0.7\n"

var sameDrive = map[string]string{
	"clean":           cleanCSV,
	"mark and CRLF":   "\uFEFF" + strings.ReplaceAll(cleanCSV, "\n", "\r\n"),
	"CR alone":        strings.ReplaceAll(cleanCSV, "\n", "\r"),
	"UTF-16 and tabs": "\xff\xfe" + strings.Join(strings.Split(strings.ReplaceAll(cleanCSV, ",", "\t"), ""), "\x00") + "\x00",
	"Spanish Excel": "sep=;\nRuta de prueba: \"Elx\n;;;\nFecha;Hora;Latitud;Longitud;Direcci\xf3n\n" +
		"28/08/2023;9:00:00;38,270;-0,695;Pla\xe7a\n;;;\n28/08/2023;9:00:55;38,265;−0,7;\n",
	"another order":   "id, lng, Lat, Time (UTC)\n#1, -0.695, 38.27, 1693213200\n\n# a stop\n#2, -0.7, 38.265, 1693213255000,\n",
	"quoted commas":   "\"LATITUDE\",\"LONGITUDE\",\"timestamp\"\n\"38,27\",\"-0,695\",8/28/2023 9:00:00 AM\n\"38,265\",\"-0,7\",8/28/2023 9:00:55 AM",
	"newest first":    "time|lat|lon\n2023-08-28 11:00:55+02|38.265|-0.7\n2023-08-28 11:00:00+02|38.27|-0.695\n",
	"sexagesimal":     "time,lat,lon\nUTC,deg,deg\n2023-08-28 09:00,38°16'12\"N,0°41.7'W\n2023-08-28 09:00:55,N 38.265,0.7 W\n",
	"prose and space": "A drive with latitude and longitude\n# time lat lon\n1693213200  38.27  -0.695\n1693213255  38.265 -0.7\n",
	"joined files":    strings.Replace(cleanCSV, "5\n2023", "5\n\uFEFFtime,latitude,longitude\n2023", 1),
	"GPX": `<?xml version="1.0" encoding="ISO-8859-1"?><gpx><wpt lat="1" lon="1"/><trk><name>R&D ` + "\xe7" + `</name><trkseg>
		<trkpt lon="-0.695" lat="38.27"><time>2023-08-28T09:00:00Z</time></trkpt></trkseg><trkseg>
		<trkpt lat="38.265" lon="-0.7"><time> 2023-08-28T09:00:55 </time></trkpt></trkseg></trk></gpx>`,
	"NMEA": "# a log\n" + nmea("GPGLL,3816.2,N,00041.7,W,090000,A") + "$GPGLL,1816.2,N,00041.7,W,090001,A*00\n$GPGLL,3816.2,N,00041.7,W,0900,A\n" +
		"1693213255 " + nmea("GNRMC,090055.00,A,3815.9,N,00042.0,W,,,280823,,,A"),
}

func TestEveryFormOfADriveGivesTheSameFixes(t *testing.T) {
	for name, text := range sameDrive {
		if got := read(text); got != "2023-08-28 09:00:00 38.27000 -0.69500|2023-08-28 09:00:55 38.26500 -0.70000" {
			t.Errorf("%s: %s", name, got)
		}
	}
}

func TestValuesAndTimes(t *testing.T) {
	for _, test := range [][2]string{
		{"lat;lon;Altitude;Speed (km/h);Course\n1,5;2;1.080;36;360\n1,5;2;;-1;-1", "1970-01-01 00:00:00 1.50000 2.00000 1080m 10m/s 0°|1970-01-01 00:00:01 1.50000 2.00000"},
		{"t,lat,lon\n0,1,2\n0.5,,\n1,0,0\n2,NaN,2", "1970-01-01 00:00:00 1.00000 2.00000|1970-01-01 00:00:00.5 lost|1970-01-01 00:00:01 lost|1970-01-01 00:00:02 lost"},
		{"time_ms,lat,lon\n1500,1,2", "1970-01-01 00:00:01.5 1.00000 2.00000"},
		{"Hora,lat,lon\n23:59:59,1,2\n00:00:01,1,2", "1970-01-01 23:59:59 1.00000 2.00000|1970-01-02 00:00:01 1.00000 2.00000"},
		{"date,lat,lon\n12/08/2023 23:59,1,2\n13/08/2023 00:00,1,2", "2023-08-12 23:59:00 1.00000 2.00000|2023-08-13 00:00:00 1.00000 2.00000"},
		{`<gpx><rte><rtept lat="1" lon="2"><ele>10</ele><geoidheight>40</geoidheight><extensions><g:TrackPointExtension><g:speed>3</g:speed></g:TrackPointExtension></extensions></rtept>
			<rtept lat="1" lon="2"><fix>none</fix></rtept></rte></gpx>`, "1970-01-01 00:00:00 1.00000 2.00000 50m 3m/s|1970-01-01 00:00:01 lost"},
		{`<gpx><trkseg><trkpt lat="1" lon="2"><time>2023-08-28T09:00:00Z</time></trkpt></trkseg><trkseg><trkpt lat="1" lon="2"><time>2023-09-28T09:00:00Z</time></trkpt></trkseg></gpx>`,
			"2023-08-28 09:00:00 1.00000 2.00000|2023-08-28 09:00:01 1.00000 2.00000"},
		{nmea("GPGGA,235959,0130.0,S,00200.0,E,1,08,1.0,10.0,M,40.0,M,,", "GPVTG,90.0,T,,M,10.0,N,18.5,K,A",
			"GPGGA,000000,0130.0,S,00200.0,E,0,00,,,,,,,", "GPRMC,000000,V,0130.0,S,00200.0,E,9.0,9.0,290823,,,N", "GPRMC,,V,,,,,,,,,,N"),
			"2023-08-28 23:59:59 -1.50000 2.00000 50m 5.1444m/s 90°|2023-08-29 00:00:00 lost|2023-08-29 00:00:01 lost"},
	} {
		if got := read(test[0]); got != test[1] {
			t.Errorf("%q:\n got %s\nwant %s", test[0], got, test[1])
		}
	}
}

func TestAFaultNamesItsLineAndCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                                            "empty",
		"38.27,-0.695\n":                              "no CSV header",
		"lat,lon\n":                                   "no fix with a position",
		"lat,lon,Lat\n1,2,3":                          "line 1: columns 1 and 3",
		"title\nlat,lon\n\n1,2\n1,x":                  `line 5: lon: "x" is not a number`,
		"lat,lon\n91,2":                               "line 2: lat: \"91\" is outside",
		"lat,lon\n1 E,2":                              "line 2: lat: \"1 E\": write either",
		"lat,lon\n38,27,-0,695":                       "line 2: the row has 4 cells",
		"lat,lon\n1,2\n1":                             "line 3: the row has 1 of",
		"lat,lon,n\n1,2,\"a\n1,2,b":                   "line 2: extraneous or missing \"",
		"time,lat,lon\n01/02/2023 09:00,1,2":          "line 2: time: \"01/02/2023 09:00\": day and month",
		"time,lat,lon\n1,1,2\n3,1,2\n2,1,2":           "line 4: time: \"2\" is earlier than line 3",
		"time,lat,lon\n1,1,2\n1693213200,1,2":         "line 3: time: \"1693213200\" is not written like",
		"time,lat,lon\n45166.375,1,2\n45166.376,1,2":  "spreadsheet's count of days",
		"<kml/>":                                      "not GPX",
		"<gpx>\n<trkpt lon=\"2\"/></gpx>":             "line 2: trkpt 1: lat",
		"<gpx>\n<trkpt lat=\"1\" lon=\"2\"/>\n<trkpt": "line 3",
		"PK\x03\x04":                                  "workbook",
	} {
		if got := read(text); !strings.Contains(got, want) {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestDamagedSentencesAreCounted(t *testing.T) {
	var log bytes.Buffer
	if _, err := readTrack(strings.NewReader(sameDrive["NMEA"]), "", slog.New(slog.NewTextHandler(&log, nil))); err != nil ||
		!strings.Contains(log.String(), "badChecksum=2 malformed=0 firstLine=3") {
		t.Errorf("%v, %s", err, &log)
	}
}

// The counts are those of trkpt elements, and of the receivers' cycles.
func TestRealTracksPlay(t *testing.T) {
	for name, want := range map[string][2]int{
		"around-visnjan-with-car.gpx": {104, 0}, "korita-zbevnica.gpx": {871, 0},
		"bt451.nmea": {15, 4}, "haicom-305N.nmea": {68, 6}, "ublox-zed-f9p-nmea.nmea": {29, 0},
	} {
		source, err := Open(testenv.Shared(t, "tracks/"+name), Options{Speedup: 1e9, Log: quiet})
		if err != nil {
			t.Fatal(err)
		}
		var got [2]int
		err = source(t.Context(), func(f Fix) {
			if f.Valid {
				got[0]++
			} else {
				got[1]++
			}
		})
		if err != nil || got != want {
			t.Errorf("%s: %v valid and lost fixes, want %v; %v", name, got, want, err)
		}
	}
}

func TestDeriveMotion(t *testing.T) {
	track, _ := ReadTrack(strings.NewReader("t,lat,lon\n0,0,1\n10,0,1.001\n20,0,1.001"))
	DeriveMotion(track)
	if got := describe(track[1:]...); got != "1970-01-01 00:00:10 0.00000 1.00100 11.132m/s 90°|1970-01-01 00:00:20 0.00000 1.00100 0m/s" {
		t.Error(got)
	}
}

func checkFix(t *testing.T, f Fix) {
	if f.Position.Validate() != nil || f.Valid == (f.Position == Fix{}.Position) || f.Speed < 0 || f.Heading < 0 || f.Heading >= 360 ||
		math.IsInf(f.Speed+f.Altitude, 0) {
		t.Fatalf("implausible: %+v", f)
	}
}

// fuzzTrack checks that whatever is read can be written as CSV and read again.
func fuzzTrack(f *testing.F, seeds ...string) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		track, err := readTrack(strings.NewReader(text), "", quiet)
		if err != nil {
			return
		}
		if !slices.IsSortedFunc(track, func(a, b Fix) int { return a.Time.Compare(b.Time) }) {
			t.Fatalf("out of order: %s", describe(track...))
		}
		written := "lat,lon,alt,speed,heading\n"
		for i, f := range track {
			checkFix(t, f)
			written += fmt.Sprintf("%v,%v,%v,%v,%v\n", f.Position.Latitude, f.Position.Longitude, f.Altitude, f.Speed, f.Heading)
			track[i].Time = undated.Add(time.Duration(i) * untimedStep)
		}
		if got, want := read(written), describe(track...); got != want {
			t.Fatalf("%s reads back as %s", want, got)
		}
	})
}

func FuzzCSV(f *testing.F) {
	fuzzTrack(f, cleanCSV, sameDrive["Spanish Excel"], sameDrive["sexagesimal"], "t;lat;lon;alt;speed_mph;course\n1;1,5;2;1.080;3;4")
}

func FuzzGPX(f *testing.F) {
	fuzzTrack(f, sameDrive["GPX"], `<gpx><wpt lat="1" lon="2"><ele>1</ele><speed>2</speed><course>3</course></wpt></gpx>`)
}

func FuzzNMEA(f *testing.F) {
	fuzzTrack(f, sameDrive["NMEA"], "$GPGGA,235959,0130.0,S,00200.0,E,1,08,1.0,10.0,M,40.0,M,,\n$GPVTG,90.0,T,,M,10.0,N,18.5,K,A\n"+
		"$GPRMC,000000,A,0130.0,S,00200.0,E,9.0,9.0,290823,,,A\n$GNGNS,000001,0130.0,S,00200.0,E,AN,08,1.0,10.0,40.0,,")
}
