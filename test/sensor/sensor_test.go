// Package sensor_test runs `tilecast sensor` against a real edge.
package sensor_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/pkg/client"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func sample(t *testing.T, more ...string) []string {
	return append([]string{"sensor", "--origin", "44.4942,11.3467", "--lanes", testenv.Root(t) + "/examples/sensor/lanes.geojson"}, more...)
}

func TestTheSampleGivesWhatTheDocsShow(t *testing.T) {
	t.Parallel()
	root, plot := testenv.Root(t), filepath.Join(t.TempDir(), "site.svg")
	p := rig.Tilecast(t, sample(t, "--objects", root+"/examples/sensor/tracks.csv", "--dry-run", "--plot", plot)...)
	code := p.Wait()
	docs, _ := os.ReadFile(root + "/docs/sensor.md")
	if code != 0 || len(p.Stdout.Lines()) != 2 || !strings.Contains(string(docs), p.Stdout.String()) {
		t.Errorf("exit code %d, and:\n%s", code, &p.Stdout)
	}
	if drawn, _ := os.ReadFile(plot); !strings.Contains(string(drawn), "Tracks: 5. Alarms: 1.") {
		t.Error("the plot lacks the tracks or the alarm")
	}
}

func TestBadSetUpsAreExplained(t *testing.T) {
	t.Parallel()
	tracks := testenv.Root(t) + "/examples/sensor/tracks.csv"
	for want, args := range map[string][]string{
		"track_id,timestamp_ms": sample(t, "--objects", testenv.Root(t)+"/LICENSE"),
		"--origin":              {"sensor", "--objects", tracks},
		"the origin is wrong":   sample(t, "--objects", tracks, "--origin", "11.3467,44.4942"),
		"rotation is wrong":     sample(t, "--objects", tracks, "--rotation", "45"),
		"without --lanes":       {"sensor", "--objects", tracks, "--origin", "1,1"},
		"--longest-red":         sample(t, "--objects", tracks, "--longest-red", "0s"),
	} {
		p := rig.Tilecast(t, append(args, "--dry-run")...)
		if p.Wait(); !strings.Contains(p.Stderr.String(), want) || p.Stdout.String() != "" {
			t.Errorf("want %q, got %s%s", want, &p.Stdout, &p.Stderr)
		}
	}
}

// lidar posts frames to a sensor, whose clock they are.
type lidar struct {
	t             *testing.T
	posts, health rig.Site
	process       *rig.Process
	edge          *rig.Edge
	tenths        int
}

func newLidar(t *testing.T, args ...string) *lidar {
	t.Parallel()
	l := &lidar{t: t, posts: rig.Site(testenv.FreeAddr(t)), health: rig.Site(testenv.FreeAddr(t)), edge: rig.StartEdge(t)}
	l.process = rig.Tilecast(t, sample(t, append(args, "--objects", "http://"+string(l.posts), "--http", string(l.health), "--url", "http://"+string(l.edge.Site))...)...)
	return l
}

// sees posts so many seconds of frames, with a car of each id standing in an exit lane.
func (l *lidar) sees(seconds int, ids ...string) {
	var objects []string
	for i, id := range ids {
		objects = append(objects, fmt.Sprintf(`{"id":%q,"class":"car","x":%d,"y":%v}`, id, 35-70*i, -5.25+7*float64(i)))
	}
	var body strings.Builder
	for range 10 * seconds {
		l.tenths++
		fmt.Fprintf(&body, `{"time":%v,"objects":[%s]}`+"\n", float64(l.tenths)/10, strings.Join(objects, ","))
	}
	testenv.Eventually(l.t, "the sensor takes frames", func() bool { return l.posts.Do("POST", "/", body.String()).Status == http.StatusNoContent })
}

func (l *lidar) await(events int) []client.Event {
	l.t.Helper()
	var list struct{ Events []client.Event }
	testenv.Eventually(l.t, fmt.Sprint("the edge has ", events, " events"), func() bool {
		answer := l.edge.Do("GET", "/v1/events", "")
		return answer.Status == http.StatusOK && json.Unmarshal([]byte(answer.Body), &list) == nil && len(list.Events) == events
	})
	return list.Events
}

func (l *lidar) awaitAnswer(result string) {
	l.t.Helper()
	testenv.Eventually(l.t, "the edge answers "+result, func() bool { return l.health.Metric(`tilecast_sensor_requests_total{result="`+result+`"}`) > 0 })
}

func TestOneEventThroughRestartsOfTheSensorAndTheEdge(t *testing.T) {
	l := newLidar(t, "--validity", "10m")
	l.sees(20, "1")
	before := l.await(1)[0]
	l.process.Kill()
	l.process.Restart()
	l.sees(2, "77")
	l.awaitAnswer("taken")
	if after := l.await(1)[0]; after.ID != before.ID || after.ActionID != before.ActionID || after.ReferenceTime != before.ReferenceTime {
		t.Errorf("%+v became %+v", before, after)
	}

	l.edge.Process.Kill()
	l.sees(20, "77", "78")
	l.awaitAnswer("unavailable")
	if answer := l.health.Do("GET", "/readyz", ""); !strings.Contains(answer.Body, "the edge") {
		t.Errorf("/readyz: %+v", answer)
	}
	l.edge.Process.Restart()
	l.await(2)
	l.sees(20)
	l.await(0)
}

func TestASuppressedAlarmStaysAwayAcrossARestart(t *testing.T) {
	l := newLidar(t)
	l.sees(20, "1")
	l.edge.Expect(t, http.StatusOK, "DELETE", "/v1/events/"+l.await(1)[0].ID+"?suppress=10m", "")
	l.process.Kill()
	l.process.Restart()
	l.sees(20, "2")
	l.awaitAnswer("suppressed")
	l.await(0)
	l.sees(20, "2", "3")
	l.await(1)
}

func TestASilentSensorsWarningExpiresUncancelled(t *testing.T) {
	l := newLidar(t, "--validity", "3s", "--silent-after", "500ms")
	l.sees(20, "1")
	first := l.await(1)[0]
	testenv.Eventually(t, "it is renewed", func() bool { l.sees(1, "1"); return l.await(1)[0].ExpiresAt.After(first.ExpiresAt) })
	l.await(0)
	if answer := l.health.Do("GET", "/readyz", ""); answer.Status != http.StatusServiceUnavailable || !strings.Contains(answer.Body, "no frames for") ||
		l.health.Metric("tilecast_sensor_last_frame_age_seconds") < 0.5 || len(l.process.Stdout.Lines()) != 1 {
		t.Errorf("/readyz: %+v, after %s", answer, &l.process.Stdout)
	}
}

func TestAQueueReachesTheEdgeWithItsZone(t *testing.T) {
	t.Parallel()
	dir, edge := t.TempDir(), rig.StartEdge(t)
	tracks := "id,time,latitude,longitude,class\n"
	for i := range 8 * 30 {
		tracks += fmt.Sprintf("%d,%v,%.7f,11,car\n", i%8, float64(i/8)/10, 44+(9*float64(i%8)+0.3*float64(i/8))/111100)
	}
	for name, text := range map[string]string{
		"tracks.csv": tracks, "lanes.json": `{"type":"Feature","properties":{"kind":"motorway"},"geometry":{"type":"LineString","coordinates":[[11,43.999],[11,44.002]]}}`,
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	code := rig.Tilecast(t, "sensor", "--objects", dir+"/tracks.csv", "--lanes", dir+"/lanes.json", "--url", "http://"+string(edge.Site), "--speedup", "100").Wait()
	if e := (&lidar{t: t, edge: edge}).await(1)[0]; code != 0 || e.Cause != "dangerousEndOfQueue" || len(e.Zone) < 3 || e.Zone[len(e.Zone)-1].Latitude < 44.0005 {
		t.Errorf("exit code %d, and %+v", code, e)
	}
}
