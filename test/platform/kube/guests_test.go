//go:build platform && linux

package kube

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"flag"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	core "k8s.io/api/core/v1"

	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

var (
	nodeCount = flag.Int("nodes", 0, "run TestCluster on 1 or 2 QEMU guests")
	hold      = flag.String("hold", "", "only boot the cluster, describe it in this file, and keep it until the file is deleted")
	attach    = flag.String("attach", "", "use the cluster that this file of -hold describes")
	loaded    = flag.Bool("loaded", false, "with -attach, keep the images that an earlier run has loaded")
)

// controlPlane is the address of the API server and DNS, on the guests' bridge.
const controlPlane = "192.168.77.1"

// guests is a whole cluster. Its control plane runs in a network namespace with
// no route out, and each node is a QEMU guest on a tap there.
type guests struct {
	Nodes int
	Net   netns
	// Share is the folder that the guests see as /host.
	Share                   string
	Addr, Admin, Kubeconfig string
	CA                      []byte
	// Booted is when the guests' hardware clocks last showed the true time.
	Booted time.Time
}

// second is how long one lasts by the guests' clocks. An emulated processor cannot keep
// up with the pods' heartbeats and probes in real time, least of all with the replicated edge's.
func (g *guests) second() time.Duration { return time.Duration(2*g.Nodes) * time.Second }

// patiently is testenv.Eventually for emulated machines, on which starting a pod takes both cores.
func patiently(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(15 * time.Minute); !holds(); time.Sleep(time.Second) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
	t.Log(time.Now().Format(time.TimeOnly), what)
}

// openGuests boots a cluster, or finds the one that is held.
func openGuests(t *testing.T) (*guests, *cluster) {
	if *attach != "" {
		var g guests
		text, err := os.ReadFile(*attach)
		must(t, err)
		must(t, json.Unmarshal(text, &g))
		return &g, &cluster{addr: g.Addr, admin: g.Admin, kubeconfig: g.Kubeconfig, helm: tool(t, "helm"), ca: g.CA, client: trusting(g.CA)}
	}
	if *nodeCount < 1 || *nodeCount > 2 {
		t.Skip("it takes many minutes: run `make test-cluster`, with NODES=1 or 2")
	}
	g, c := bootGuests(t, *nodeCount)
	if *hold != "" {
		text, _ := json.Marshal(g)
		write(t, *hold, string(text))
		for _, err := os.Stat(*hold); err == nil; _, err = os.Stat(*hold) {
			time.Sleep(time.Second)
		}
		t.Skip("the cluster was only held")
	}
	return g, c
}

func bootGuests(t *testing.T, nodes int) (*guests, *cluster) {
	testenv.Privileged(t)
	qemu := testenv.Program(t, "qemu-system-x86_64")
	faketime, _ := filepath.Glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
	if len(faketime) == 0 {
		testenv.Missing(t, "libfaketime is not installed")
	}
	machine := strings.TrimSpace(run(t, filepath.Join(testenv.Root(t), ".ci", "node")))
	g := &guests{Nodes: nodes, Net: newNetns(t), Share: t.TempDir()}
	g.Net.ip(t, "link add nodes address 52:54:00:00:00:10 up type bridge", "address add "+controlPlane+"/24 dev nodes")
	c := startCluster(t, g.Net)
	g.Addr, g.Admin, g.Kubeconfig, g.CA = c.addr, c.admin, c.kubeconfig, c.ca

	dir := filepath.Dir(c.kubeconfig)
	kubeconfig := c.writeKubeconfig(t, g.Share, controlPlane+":6443")
	alone := []string{"--kubeconfig", kubeconfig, "--leader-elect=false", "--secure-port=0"}
	g.Net.start(t, tool(t, "kube-scheduler"), alone...)
	g.Net.start(t, tool(t, "kube-controller-manager"), append(alone, "--root-ca-file", dir+"/apiserver.crt",
		"--service-account-private-key-file", dir+"/accounts.key", "--flex-volume-plugin-dir", t.TempDir())...)
	g.Net.start(t, tool(t, "coredns"), "-conf", write(t, dir+"/Corefile", ".:53 {\nbind "+controlPlane+"\nkubernetes cluster.local {\nkubeconfig "+kubeconfig+" c\n}\n}\n"))
	c.call(t, "POST", "/apis/storage.k8s.io/v1/storageclasses", object{
		"metadata":    object{"name": "local", "annotations": object{"storageclass.kubernetes.io/is-default-class": "true"}},
		"provisioner": "kubernetes.io/no-provisioner", "volumeBindingMode": "WaitForFirstConsumer",
	}, nil)

	run(t, "cp", "testdata/start", g.Share)
	g.Booted = time.Now().UTC()
	slowClock := fmt.Sprintf("FAKETIME=@%s x%v", g.Booted.Format(time.DateTime), 1/g.second().Seconds())
	var machines []*rig.Process
	for n := 1; n <= nodes; n++ {
		tap := fmt.Sprint("node-", n)
		g.Net.ip(t, "tuntap add "+tap+" mode tap", "link set "+tap+" up master nodes", fmt.Sprintf("route add 10.244.%d.0/24 via %s%[1]d", n, controlPlane))
		// One processor each: emulated ones that share a core spin on each other's locks.
		// norandmaps spares QEMU translating a program again at each start, and
		// highres=off spares it the Go runtime's sleeps of 20 µs.
		machines = append(machines, g.Net.start(t, "env", "LD_PRELOAD="+faketime[0], slowClock, "TZ=UTC", qemu,
			"-accel", "tcg", "-cpu", "qemu64", "-m", "3072",
			"-nodefaults", "-no-reboot", "-display", "none", "-serial", "file:"+g.Share+"/"+tap+".log",
			"-kernel", machine+"/vmlinuz", "-initrd", machine+"/initrd",
			"-append", fmt.Sprint("console=ttyS0 quiet panic=-1 cryptomgr.notests mitigations=off norandmaps highres=off tsc=reliable nowatchdog audit=0 psi=0 init_on_alloc=0 net.ifnames=0 node=", n),
			"-drive", "file="+machine+"/disk,format=raw,if=virtio,snapshot=on",
			"-virtfs", "local,mount_tag=host,security_model=none,path="+g.Share,
			"-netdev", "tap,id=net,script=no,downscript=no,ifname="+tap, "-device", fmt.Sprint("virtio-net-pci,netdev=net,romfile=,mac=52:54:00:00:00:0", n)))
		t.Cleanup(func() {
			if console, _ := os.ReadFile(g.Share + "/" + tap + ".log"); t.Failed() {
				t.Logf("%s:\n%s", tap, console[max(0, len(console)-3000):])
			}
		})
	}
	g.enterAt(t, "node-1")
	patiently(t, "the nodes are ready", func() bool {
		if slices.ContainsFunc(machines, (*rig.Process).Exited) {
			t.Fatal("a guest has stopped")
		}
		return len(c.readyNodes(t)) == nodes
	})
	return g, c
}

// onNodes runs a script on every node.
func (g *guests) onNodes(t *testing.T, what, script string) {
	path := filepath.Join(g.Share, rand.Text()+".sh")
	must(t, os.Rename(write(t, path+".part", script), path))
	patiently(t, what, func() bool {
		marks, _ := filepath.Glob(path + ".[12]")
		return len(marks) == g.Nodes
	})
}

// catchUp sets the guests' clocks forward to this machine's, by which the test's
// vehicles judge expiry. Both do so at a tick of their hardware clocks, so that they agree.
func (g *guests) catchUp(t *testing.T) {
	elapsed := time.Since(g.Booted)
	g.onNodes(t, "the nodes' clocks are set", fmt.Sprintf(`rtc=/sys/class/rtc/rtc0/since_epoch
read -r was <$rtc
while read -r now <$rtc && ((now == was)); do :; done
date -s @$((now + %d))`, elapsed/time.Second-elapsed/g.second()))
}

// enterAt chooses the node through which the test's own clients reach Services.
func (g *guests) enterAt(t *testing.T, node string) {
	g.Net.ip(t, "route replace 10.96.0.0/24 via "+controlPlane+strings.TrimPrefix(node, "node-"))
}

func (c *cluster) readyNodes(t *testing.T) (names []string) {
	var nodes core.NodeList
	c.call(t, "GET", "/api/v1/nodes", nil, &nodes)
	for _, node := range nodes.Items {
		if slices.ContainsFunc(node.Status.Conditions, func(c core.NodeCondition) bool { return c.Type == core.NodeReady && c.Status == core.ConditionTrue }) {
			names = append(names, node.Name)
		}
	}
	return names
}

// addVolumes gives each node so many unused local volumes.
func (g *guests) addVolumes(t *testing.T, c *cluster, each int) {
	var made core.PersistentVolumeList
	c.call(t, "GET", "/api/v1/persistentvolumes", nil, &made)
	for i := len(made.Items); i < len(made.Items)+each*g.Nodes; i++ {
		node := object{"key": "kubernetes.io/hostname", "operator": "In", "values": []string{fmt.Sprint("node-", 1+i%g.Nodes)}}
		c.call(t, "POST", "/api/v1/persistentvolumes", object{"metadata": object{"name": fmt.Sprint("local-", i)}, "spec": object{
			"storageClassName": "local", "capacity": object{"storage": "2Gi"}, "accessModes": []string{"ReadWriteOnce"},
			"local":        object{"path": fmt.Sprint("/volumes/", i)},
			"nodeAffinity": object{"required": object{"nodeSelectorTerms": []object{{"matchExpressions": []object{node}}}}},
		}}, nil)
	}
}

func (n netns) start(t *testing.T, program string, args ...string) *rig.Process {
	if n == "" {
		return rig.Start(t, program, args...)
	}
	return rig.Start(t, testenv.Program(t, "ip"), append([]string{"netns", "exec", string(n), program}, args...)...)
}

// forward returns a loopback address that leads to one in the namespace, as a load balancer's would.
func (n netns) forward(t *testing.T, to string) string {
	return rig.Forward(t, func() (net.Conn, error) {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
		defer cancel()
		return n.dial(ctx, "tcp", to)
	})
}
