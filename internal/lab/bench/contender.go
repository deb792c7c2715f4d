package bench

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The contenders' names.
const (
	ours       = "tilecast"
	floor      = "floor"
	mosquitto  = "Mosquitto"
	stock      = "stock mochi"
	otherBuild = "the other build"
)

// process is a child that writes its errors to a file.
type process struct {
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
}

// command keeps the user's TILECAST_ settings, which could name a real radio or NATS, from the child.
func (t *trial) command(program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.ctx, program, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "TILECAST_") })
	cmd.SysProcAttr = endWithParent()
	return cmd
}

func (t *trial) part(name string, args ...string) *exec.Cmd {
	return t.command(t.Program, append([]string{"bench", "--part", name}, args...)...)
}

func (t *trial) spawn(cmd *exec.Cmd) (*process, error) {
	log, err := os.CreateTemp(t.folder, "log")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Stderr = log
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &process{cmd: cmd, log: log.Name(), exited: make(chan struct{})}
	go func() {
		_ = cmd.Wait()
		close(p.exited)
	}()
	t.processes = append(t.processes, p)
	return p, nil
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	<-p.exited
}

// await polls until the process is ready.
func (p *process) await(ready func() bool) error {
	for deadline := time.Now().Add(patience); !ready(); sleepUntil(time.Now().Add(time.Millisecond)) {
		select {
		case <-p.exited:
		default:
			if time.Now().Before(deadline) {
				continue
			}
		}
		log, _ := os.ReadFile(p.log)
		return fmt.Errorf("`%s` did not get ready: %s", p.cmd, log[max(0, len(log)-500):])
	}
	return nil
}

func listening(address string) func() bool {
	return func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	}
}

// freeAddresses returns two, for HTTP and MQTT.
func freeAddresses() (addresses [2]string, err error) {
	for i := range addresses {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return addresses, err
		}
		defer listener.Close()
		addresses[i] = listener.Addr().String()
	}
	return addresses, nil
}

// contender is what is measured, with the load process that plays its vehicles.
type contender struct {
	name       string
	http, mqtt string
	// replica, where set, takes every second vehicle.
	replica string
	access  access
	servers []*process

	orders  *json.Encoder
	answers *json.Decoder
	// play, where set, takes turns in place of a load process.
	play func(turn) (outcome, error)
	// perClient is the resident memory that each vehicle added, in KB.
	perClient float64
}

// launch starts a server on two free addresses, of which it may use either, and
// waits for it. Another program may take an address first, so it tries again.
func (t *trial) launch(name string, prepare func(c *contender) (*exec.Cmd, func() bool)) (c *contender, err error) {
	for range 3 {
		var addresses [2]string
		if addresses, err = freeAddresses(); err != nil {
			return nil, err
		}
		c = &contender{name: name, http: addresses[0], mqtt: addresses[1]}
		cmd, ready := prepare(c)
		var p *process
		if p, err = t.spawn(cmd); err != nil {
			return nil, err
		}
		if err = p.await(ready); err == nil {
			c.servers = append(c.servers, p)
			return c, nil
		}
		p.kill()
	}
	return nil, err
}

// edge starts this build with its defaults.
func (t *trial) edge(name string, zoom int) (*contender, error) {
	return t.edgeOf(t.Program, name, access{}, "--zoom", strconv.Itoa(zoom))
}

// edgeOf starts `tilecast edge` on the data folder of that name.
func (t *trial) edgeOf(program, name string, a access, flags ...string) (*contender, error) {
	args := []string{"edge", "--data", t.path(name)}
	if a.TLS {
		args = append(args, "--pki", t.path(pkiFolder))
	}
	return t.service(program, name, a, append(args, flags...))
}

// service starts an edge or a broker, and waits until it is ready.
func (t *trial) service(program, name string, a access, args []string) (*contender, error) {
	d, err := a.dialer()
	if err != nil {
		return nil, err
	}
	if a.TLS {
		args = append(args, "--tls-cert", t.path(certFile), "--tls-key", t.path(keyFile))
	}
	client := &http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: d.secure}}
	return t.launch(name, func(c *contender) (*exec.Cmd, func() bool) {
		cmd := t.command(program, slices.Concat(args, []string{"--http", c.http, "--mqtt", c.mqtt})...)
		if c.access = a; a.WebSocket {
			c.mqtt = c.http
		}
		return cmd, func() bool {
			response, err := client.Get(c.url() + "/readyz")
			return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
		}
	})
}

func (c *contender) url() string {
	if c.access.TLS {
		return "https://" + c.http
	}
	return "http://" + c.http
}

// programs gives the name and the path of this build, and of any other.
func (t *trial) programs(yield func(name, program string) bool) {
	if yield(ours, t.Program) && t.Against != "" {
		yield(otherBuild, t.Against)
	}
}

// builds starts an edge of each.
func (t *trial) builds(a access, zoom int) (edges []*contender, err error) {
	for name, program := range t.programs {
		edge, err := t.edgeOf(program, name, a, "--zoom", strconv.Itoa(zoom))
		if err != nil {
			return nil, err
		}
		edges = append(edges, edge)
	}
	return edges, nil
}

// runningBroker is one listener of a broker that the user has started.
type runningBroker struct{ name, scheme, address string }

func parseBrokers(flags []string) (brokers []runningBroker, err error) {
	for _, flag := range flags {
		name, address, _ := strings.Cut(flag, "=")
		u, err := url.Parse(address)
		if err != nil || name == "" || u.Port() == "" || u.User != nil || !slices.Contains([]string{"mqtt", "mqtts", "wss"}, u.Scheme) {
			return nil, fmt.Errorf("--broker: %q is not NAME=mqtt://HOST:PORT, nor that with mqtts or wss", flag)
		}
		if slices.Contains([]string{ours, floor, mosquitto, stock, otherBuild}, name) {
			return nil, fmt.Errorf("--broker: the name %q is taken", name)
		}
		brokers = append(brokers, runningBroker{name, u.Scheme, u.Host})
	}
	return brokers, nil
}

func findMosquitto() string {
	for _, name := range []string{"mosquitto", "/usr/sbin/mosquitto"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	return ""
}

// "user root" only keeps it from changing user, after which it would outlive a killed benchmark.
const mosquittoConfig = `listener %s 127.0.0.1
allow_anonymous true
set_tcp_nodelay true
persistence false
sys_interval 0
connection_messages false
user root
`

// peer starts the floor, Mosquitto or stock mochi.
func (t *trial) peer(name string, a access) (*contender, error) {
	var unwritten error
	c, err := t.launch(name, func(c *contender) (*exec.Cmd, func() bool) {
		switch c.access = a; {
		case name == floor && a.TLS:
			c.access.QoS, c.access.WebSocket = 0, false
			return t.part("floor", c.mqtt, t.path(certFile), t.path(keyFile)), listening(c.mqtt)
		case name == floor:
			return t.part("floor", c.mqtt, "", ""), listening(c.mqtt)
		case name == stock:
			return t.part("mochi", c.mqtt), listening(c.mqtt)
		}
		_, port, _ := net.SplitHostPort(c.mqtt)
		config := fmt.Appendf(nil, mosquittoConfig, port)
		if a.TLS {
			config = fmt.Appendf(config, "certfile %s\nkeyfile %s\n", t.path(certFile), t.path(keyFile))
		}
		if a.WebSocket { // it does not start without a listener of the other kind
			config = fmt.Appendf(config, "protocol websockets\nsocket_domain ipv4\nlistener 0 %s\n", t.path("mosquitto.socket"))
		}
		path := t.path("mosquitto-" + port + ".conf")
		unwritten = os.WriteFile(path, config, 0o600)
		return t.command(t.mosquitto, "-c", path), listening(c.mqtt)
	})
	return c, errors.Join(unwritten, err)
}

// peers starts those that are installed, and adds the running brokers that have a listener for a.
func (t *trial) peers(a access, names ...string) (peers []*contender, err error) {
	for _, name := range names {
		if name == mosquitto && t.mosquitto == "" {
			continue
		}
		c, err := t.peer(name, a)
		if err != nil {
			return nil, err
		}
		peers = append(peers, c)
	}
	a.CA = t.BrokerCA
	for _, b := range t.brokers {
		if b.scheme == a.scheme() {
			peers = append(peers, &contender{name: b.name, mqtt: b.address, access: a})
		}
	}
	return peers, nil
}

// hops starts serveHops and its Mosquitto.
func (t *trial) hops(name, topic string, payload []byte, ask bool) (*contender, error) {
	broker, err := t.peer(mosquitto, access{})
	if err != nil {
		return nil, err
	}
	file := t.path("payload")
	if err := os.WriteFile(file, payload, 0o600); err != nil {
		return nil, err
	}
	return t.launch(name, func(c *contender) (*exec.Cmd, func() bool) {
		c.mqtt, c.servers = broker.mqtt, broker.servers
		return t.part("hops", c.http, c.mqtt, topic, file, strconv.FormatBool(ask)), listening(c.http)
	})
}

func (c *contender) processorTime() (sum time.Duration) {
	for _, p := range c.servers {
		sum += processorTime(p.cmd.Process.Pid)
	}
	return sum
}

func (c *contender) residentBytes() (sum float64) {
	for _, p := range c.servers {
		all, _ := residentBytes(p.cmd.Process.Pid)
		sum += all
	}
	return sum
}

// direct starts a part that takes a contender's orders, and gives it its plan.
func (t *trial) direct(c *contender, part string, plan any) error {
	cmd := t.part(part)
	in, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if _, err := t.spawn(cmd); err != nil {
		return err
	}
	c.orders, c.answers = json.NewEncoder(in), json.NewDecoder(out)
	_, err = c.order(plan)
	return err
}

// join starts a load process, and returns when its vehicles have subscribed.
func (t *trial) join(c *contender, groups ...group) error {
	before, vehicles := c.residentBytes(), 0
	if err := t.direct(c, "load", plan{c.mqtt, c.replica, c.access, groups}); err != nil {
		return err
	}
	for _, g := range groups {
		vehicles += len(g.Vehicles)
	}
	if vehicles >= 100 { // fewer drown in the rest of the process
		c.perClient = (c.residentBytes() - before) / 1024 / float64(vehicles)
	}
	return nil
}

func (c *contender) order(what any) (outcome, error) {
	if next, ok := what.(turn); ok && c.play != nil {
		return c.play(next)
	}
	var result outcome
	err := c.orders.Encode(what)
	if err == nil {
		err = c.answers.Decode(&result)
	}
	if err != nil {
		return result, fmt.Errorf("the load on %s has ended: %w", c.name, err)
	}
	if result.Error != "" {
		return result, fmt.Errorf("%s: %s", c.name, result.Error)
	}
	return result, nil
}
