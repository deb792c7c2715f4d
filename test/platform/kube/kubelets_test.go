//go:build platform && linux

package kube

import (
	"crypto/rand"
	"fmt"
	"maps"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	core "k8s.io/api/core/v1"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/obu"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

const wait, patience = "--wait", "--timeout=10m"

// TestCluster runs the chart on kubelets. It judges what is lost, never how long anything takes.
func TestCluster(t *testing.T) {
	g, c := openGuests(t)
	if !*loaded {
		g.loadCurrent(t)
	}
	t.Run("default", func(t *testing.T) { testDefaultOnNodes(g.edge(t, c)) })
	t.Run("sources", func(t *testing.T) { testSources(g.edge(t, c)) })
	t.Run("from-release", func(t *testing.T) { testUpgradeFromRelease(g.edge(t, c)) })
	t.Run("replicated", func(t *testing.T) {
		if g.Nodes < 2 {
			t.Skip("it needs two nodes")
		}
		testReplicated(g.edge(t, c))
	})
}

// edge is a release on guests.
type edge struct {
	*release
	*guests
}

func (g *guests) edge(t *testing.T, c *cluster) *edge {
	g.catchUp(t)
	g.addVolumes(t, c, 4)
	e := &edge{c.namespace(t, "edge-"+strings.ToLower(rand.Text()[:6]), "restricted"), g}
	t.Cleanup(func() {
		if t.Failed() {
			for _, look := range []string{"get pods -o wide", "get events --field-selector type=Warning", "logs --prefix --tail=15 -l app.kubernetes.io/name=tilecast"} {
				output, _ := e.kubectl(strings.Fields(look)...)
				t.Logf("kubectl %s\n%s", look, output)
			}
		}
		e.run("uninstall", "tilecast")
		patiently(t, "no pod is left", func() bool { return len(e.pods()) == 0 })
	})
	return e
}

func (e *edge) kubectl(args ...string) (string, error) {
	common := []string{"--kubeconfig", e.kubeconfig, "--cache-dir", filepath.Dir(e.kubeconfig), "--namespace", e.namespace}
	output, err := exec.Command(tool(e.t, "kubectl"), append(common, args...)...).CombinedOutput()
	return string(output), err
}

func (e *edge) do(args ...string) {
	e.t.Helper()
	if output, err := e.kubectl(args...); err != nil {
		e.t.Fatalf("kubectl %s: %v\n%s", strings.Join(args, " "), err, output)
	}
}

func (e *edge) pods() []core.Pod { return list[core.Pod](e.release, "pods") }

// reach returns an address that leads to a Service.
func (e *edge) reach(name string) string {
	service := get[core.Service](e.release, "services/tilecast-"+name).Spec
	return e.Net.forward(e.t, fmt.Sprint(service.ClusterIP, ":", service.Ports[0].Port))
}

// refreshVolumes makes the kubelets copy changed ConfigMaps and Secrets now, and not within a minute or two.
func (e *edge) refreshVolumes() {
	e.do("annotate", "pods", "--all", "--overwrite", "refreshed="+rand.Text())
}

func (e *edge) helmTest() {
	e.t.Helper()
	if output := e.run("test", "tilecast", "--logs", patience); !strings.Contains(output, "\nok: ") {
		e.t.Errorf("helm test --logs:\n%s", output)
	}
}

func (e *edge) awaitReady(pods int) {
	e.t.Helper()
	patiently(e.t, "all pods are ready", func() bool {
		all := e.pods()
		return len(all) == pods && !slices.ContainsFunc(all, func(p core.Pod) bool {
			return p.DeletionTimestamp != nil || !slices.ContainsFunc(p.Status.Conditions, func(c core.PodCondition) bool {
				return c.Type == core.PodReady && c.Status == core.ConditionTrue
			})
		})
	})
}

func testDefaultOnNodes(e *edge) {
	e.install(wait, patience)
	e.helmTest()
	traffic := e.startTraffic()
	traffic.wantNothingLost("installed")

	containers := func() map[string]bool {
		ids := map[string]bool{}
		for _, p := range e.pods() {
			ids[p.Status.ContainerStatuses[0].ContainerID] = true
		}
		return ids
	}
	before := containers()
	e.install(wait, patience, "--set=logLevel=debug")
	e.refreshVolumes()
	broker := e.reach("broker")
	patiently(e.t, "the broker logs at the new level", func() bool {
		rig.Site(broker).Do(http.MethodGet, "/", "") // no login, which only the debug log tells
		log, _ := e.kubectl("logs", "deployment/tilecast-broker")
		return strings.Contains(log, `"level":"DEBUG"`)
	})
	if after := containers(); !maps.Equal(after, before) {
		e.t.Errorf("a new log level replaced %v with %v", before, after)
	}

	// Each of these waits 2 s for the stack, so together they outlast the readiness probe's 8 s.
	e.do("scale", "statefulset/tilecast-stack", "--replicas=0")
	patiently(e.t, "the stack is gone", func() bool { return len(e.pods()) == 3 })
	for range 6 {
		if answer := traffic.ask(http.MethodGet, "/v1/events", ""); answer.Status != http.StatusServiceUnavailable || answer.Header.Get("Retry-After") == "" {
			e.t.Errorf("without a stack: %d %v %s", answer.Status, answer.Header, answer.Body)
		}
	}
	e.do("delete", "pods", "--all", "--wait=false")
	e.do("scale", "statefulset/tilecast-stack", "--replicas=1")
	patiently(e.t, "the old pods are gone", func() bool {
		return !slices.ContainsFunc(e.pods(), func(p core.Pod) bool { return p.DeletionTimestamp != nil })
	})
	traffic.wantNothingLost("all pods deleted")
}

func testUpgradeFromRelease(e *edge) {
	released := strings.TrimSpace(run(e.t, "cat", filepath.Join(testenv.Root(e.t), ".ci", "released")))
	e.run("install", "tilecast", e.loadReleased(e.t, released), "--set=image.tag=released", wait, patience)
	traffic := e.startTraffic()
	traffic.wantNothingLost("released")
	e.install("--reset-values", wait, patience)
	e.awaitReady(4)
	for _, p := range e.pods() {
		if image := p.Spec.Containers[0].Image; strings.HasSuffix(image, ":released") {
			e.t.Errorf("%s still runs %s", p.Name, image)
		}
	}
	traffic.wantNothingLost("upgraded")
	e.helmTest()
}

// testSources has a feed report a van, and a sensor a car that stands on the town's motorway.
func testSources(e *edge) {
	t, examples := e.t, testenv.Root(e.t)+"/examples"
	publisher, err := within(e.Net, func() (net.Listener, error) { return net.Listen("tcp", controlPlane+":0") })
	must(t, err)
	defer publisher.Close()
	go func() { _ = http.Serve(publisher, http.FileServer(http.Dir(examples+"/feeds"))) }()
	e.do("create", "configmap", "roads", "--from-file", examples+"/town.osm")
	e.do("create", "secret", "generic", "lidar", "--from-literal=token=of-the-lidar")
	e.install(wait, patience, "--set=roads.volume.configMap.name=roads,roads.file=town.osm,feeds.incidents.source=http://"+publisher.Addr().String()+"/datex3.xml")
	e.install("--reuse-values", `--set=sensors.north.origin=44.4942\,11.3467,sensors.north.posts.tokenSecret=lidar,sensors.north.extraArgs={--validity=10m}`,
		"--set-file=sensors.north.lanes="+examples+"/sensor/lanes.geojson")
	e.refreshVolumes()
	wantWarningsOfSources(t, e.reach("broker"), rig.Site(e.reach("sensor-north")))
}

func wantWarningsOfSources(t *testing.T, broker string, lidar rig.Site) {
	origin := geo.Position{Latitude: 44.4942, Longitude: 11.3467}
	byTheVan, driver := startVehicle(t, broker, geo.Position{Latitude: 44.50032, Longitude: 11.32107}), startVehicle(t, broker, origin)
	holds := func(v *obu.Vehicle, wanted func(obu.Warning) bool) bool {
		return slices.ContainsFunc(v.Warnings(), wanted)
	}
	patiently(t, "a vehicle is warned of the feed's van", func() bool {
		return holds(byTheVan, func(w obu.Warning) bool { return w.Distance < 1 })
	})

	tenths := 0
	isTheCar := func(w obu.Warning) bool { return geo.Distance(w.Position, geo.Shift(origin, 35, -5.25)) < 10 }
	patiently(t, "a vehicle is warned of the sensor's car, with the road that leads to it", func() bool {
		var frames strings.Builder
		for range 20 {
			tenths++
			fmt.Fprintf(&frames, `{"time": %v, "objects": [{"id": "1", "class": "car", "x": 35, "y": -5.25}]}`+"\n", float64(tenths)/10)
		}
		lidar.Do(http.MethodPost, "/", frames.String(), "Authorization", "Bearer of-the-lidar")
		return holds(driver, func(w obu.Warning) bool {
			return isTheCar(w) && w.DENM.Denm.Location.Value.RoadType.Present
		})
	})
	alerted := func(from, step, north, heading float64) bool {
		driver.Move(obu.Lost())
		for i := range 15 {
			fix := obu.At(geo.Shift(origin, from+step*float64(i), north))
			fix.Time, fix.Speed, fix.Heading = time.Now(), 25, heading
			driver.Move(fix)
		}
		return slices.ContainsFunc(driver.Alerts(), func(a obu.Alert) bool { return a.State == obu.AlertApproaching && isTheCar(a.Warning) })
	}
	if alerted(250, -10, 9, 270) {
		t.Error("a driver on the other carriageway is alerted")
	}
	if !alerted(-200, 10, -9, 90) {
		t.Errorf("a driver who approaches the car is not alerted: %v", driver.Warnings())
	}
}

// testReplicated spares the node that has two of the three NATS servers, without which nobody leads.
func testReplicated(e *edge) {
	const pods = 12
	t := e.t
	e.install(example(t, "highly-available"), wait, patience)
	nodeOf := func(pod string) string { return get[core.Pod](e.release, "pods/"+pod).Spec.NodeName }
	servers := map[string]int{}
	for i := range 3 {
		servers[nodeOf(fmt.Sprint("tilecast-nats-", i))]++
	}
	lost, spared := "node-1", "node-2"
	if servers[lost] > servers[spared] {
		lost, spared = spared, lost
	}
	if servers[lost] != 1 || nodeOf("tilecast-stack-0") == nodeOf("tilecast-stack-1") {
		t.Fatal("the replicas are not spread over the nodes")
	}
	e.enterAt(t, spared)
	traffic := e.startTraffic()
	traffic.wantNothingLost("installed")
	leadOnLostNode := func() {
		patiently(t, "the leader is on "+lost, func() bool {
			for _, stack := range []string{"tilecast-stack-0", "tilecast-stack-1"} {
				if _, metrics := e.try(e.admin, "GET", e.path("pods/"+stack+":9083/proxy/metrics"), nil); !strings.Contains(string(metrics), leading) {
					continue
				}
				if nodeOf(stack) == lost {
					return true
				}
				e.do("delete", "pod", stack)
				e.awaitReady(pods)
			}
			return false
		})
	}

	leadOnLostNode()
	restore := func() { e.Net.ip(t, "link set "+lost+" master nodes") }
	defer restore()
	e.Net.ip(t, "link set "+lost+" nomaster")
	patiently(t, lost+" is not ready", func() bool { return !slices.Contains(e.readyNodes(t), lost) })
	traffic.wantNothingLost("cut off")
	restore()
	e.awaitReady(pods)
	traffic.wantNothingLost("restored")

	leadOnLostNode()
	defer e.do("uncordon", lost)
	e.do("drain", lost, patience)
	traffic.wantNothingLost("drained")
	e.do("uncordon", lost)
	e.awaitReady(pods)
	traffic.wantNothingLost("uncordoned")

	e.install("--reuse-values", "--set=broker.podAnnotations.round=two,stack.podAnnotations.round=two,v2xapp.podAnnotations.round=two", wait, patience)
	e.awaitReady(pods)
	traffic.wantNothingLost("upgraded")
}
