package bench

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The contenders' names.
const (
	ours      = "tilecast"
	floor     = "floor"
	mosquitto = "Mosquitto"
	stock     = "stock mochi"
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
	servers    []*process

	orders  *json.Encoder
	answers *json.Decoder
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

// edge starts `tilecast edge` with its defaults, on the data folder of that name.
func (t *trial) edge(name string, zoom int) (*contender, error) {
	client := &http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}
	return t.launch(name, func(c *contender) (*exec.Cmd, func() bool) {
		cmd := t.command(t.Program, "edge", "--http", c.http, "--mqtt", c.mqtt, "--data", filepath.Join(t.folder, name), "--zoom", strconv.Itoa(zoom))
		return cmd, func() bool {
			response, err := client.Get("http://" + c.http + "/readyz")
			return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
		}
	})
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
func (t *trial) peer(name string) (*contender, error) {
	var unwritten error
	c, err := t.launch(name, func(c *contender) (*exec.Cmd, func() bool) {
		switch name {
		case floor:
			return t.part("floor", c.mqtt), listening(c.mqtt)
		case stock:
			return t.part("mochi", c.mqtt), listening(c.mqtt)
		}
		_, port, _ := net.SplitHostPort(c.mqtt)
		path := filepath.Join(t.folder, "mosquitto-"+port+".conf")
		unwritten = os.WriteFile(path, fmt.Appendf(nil, mosquittoConfig, port), 0o600)
		return t.command(t.mosquitto, "-c", path), listening(c.mqtt)
	})
	return c, errors.Join(unwritten, err)
}

// installed leaves out Mosquitto where there is none.
func (t *trial) installed(peers ...string) []string {
	return slices.DeleteFunc(peers, func(name string) bool { return name == mosquitto && t.mosquitto == "" })
}

// hops starts serveHops and its Mosquitto.
func (t *trial) hops(name, topic string, payload []byte, ask bool) (*contender, error) {
	broker, err := t.peer(mosquitto)
	if err != nil {
		return nil, err
	}
	file := filepath.Join(t.folder, "payload")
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

// join starts a load process, and returns when its vehicles have subscribed.
func (t *trial) join(c *contender, groups ...group) error {
	cmd := t.part("load")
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
	before, vehicles := c.residentBytes(), 0
	if _, err := c.order(plan{c.mqtt, groups}); err != nil {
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
