//go:build platform && linux

package kube

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	core "k8s.io/api/core/v1"

	"github.com/tilecast/tilecast/test/platform/images"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

// image is an unpacked one.
type image struct {
	root            string
	entrypoint, env []string
}

// buildImages returns ours by name, and for NATS's the same version built from its Go module.
func buildImages(t *testing.T) map[string]image {
	all := map[string]image{}
	for _, built := range images.Build(t, runtime.GOARCH) {
		all[built.Name] = image{root: built.Unpack(t), entrypoint: built.Config.Entrypoint, env: built.Config.Env}
	}
	name, program := buildNATS(t)
	nats := image{root: t.TempDir(), entrypoint: []string{"/nats-server"}}
	must(t, os.Chmod(nats.root, 0o755))
	run(t, "cp", program, nats.root)
	all[name] = nats
	return all
}

// buildNATS returns the name of NATS's image, and a static program of that version.
func buildNATS(t *testing.T) (name, program string) {
	const module = "github.com/nats-io/nats-server/v2"
	program = filepath.Join(testenv.Root(t), "bin", "test", "nats-server")
	run(t, "env", "CGO_ENABLED=0", "go", "build", "-ldflags", "-s -w", "-o", program, module)
	version := strings.TrimSpace(run(t, "go", "list", "-m", "-f", "{{.Version}}", module))
	return "docker.io/library/nats:" + strings.TrimPrefix(version, "v"), program
}

// program returns the path of an image's binary, for its tools.
func program(all map[string]image) string {
	for name, built := range all {
		if strings.Contains(name, "/v2xapp:") {
			return built.root + built.entrypoint[0]
		}
	}
	return "tilecast"
}

type pod struct {
	core.Pod
	node      *node
	net       netns
	ip, dir   string
	container string
	process   *rig.Process
}

// start runs the container as containerd would: the capabilities that a pod
// adds are bounding, permitted and effective, but neither inheritable nor ambient.
func (p *pod) start() {
	t, c := p.node.t, p.Spec.Containers[0]
	t.Helper()
	from, ok := p.node.images[c.Image]
	if !ok {
		t.Fatalf("%s asks for %s, which was not built", p.Name, c.Image)
	}
	env, expand := p.environment(from)
	args := slices.Clone(from.entrypoint)
	for _, arg := range c.Args {
		args = append(args, expand(arg))
	}
	if !slices.Equal(c.SecurityContext.Capabilities.Drop, []core.Capability{"ALL"}) {
		t.Fatalf("%s keeps the default capabilities", p.Name)
	}
	capabilities := []string{}
	for _, name := range c.SecurityContext.Capabilities.Add {
		capabilities = append(capabilities, "CAP_"+string(name))
	}
	bind := func(source, destination, mode string) object {
		return object{"source": source, "destination": destination, "options": []string{"bind", mode}}
	}
	mounts := []object{{"type": "proc", "source": "proc", "destination": "/proc"}, {"type": "tmpfs", "source": "tmpfs", "destination": "/dev"}, bind(p.node.hosts, "/etc/hosts", "ro")}
	for _, m := range c.VolumeMounts {
		mounts = append(mounts, bind(p.volume(m.Name), m.MountPath, map[bool]string{true: "ro", false: "rw"}[m.ReadOnly]))
	}
	user := p.Spec.SecurityContext
	spec, err := json.Marshal(object{
		"ociVersion": "1.0.2", "root": object{"path": from.root, "readonly": *c.SecurityContext.ReadOnlyRootFilesystem}, "mounts": mounts,
		"process": object{
			"args": args, "env": env, "cwd": "/", "noNewPrivileges": !*c.SecurityContext.AllowPrivilegeEscalation,
			"user":         object{"uid": user.RunAsUser, "gid": user.RunAsGroup, "additionalGids": []*int64{user.FSGroup}},
			"capabilities": object{"bounding": capabilities, "permitted": capabilities, "effective": capabilities},
		},
		"linux": object{"namespaces": []object{{"type": "pid"}, {"type": "mount"}, {"type": "network", "path": p.net.path()}}},
	})
	must(t, err)
	write(t, p.dir+"/config.json", string(spec))
	id := p.Name + "-" + rand.Text()[:8]
	p.container, p.process = id, rig.Start(t, testenv.Program(t, "runc"), "run", "--bundle", p.dir, id)
	t.Cleanup(func() { _ = exec.Command(testenv.Program(t, "runc"), "delete", "--force", id).Run() }) // it may have ended
}

func (p *pod) send(signal string) {
	run(p.node.t, testenv.Program(p.node.t, "runc"), "kill", p.container, signal)
}

// signal sends KILL or TERM, and returns the exit code.
func (p *pod) signal(name string) int {
	p.send(name)
	return p.process.Wait()
}

// environment also returns the expansion of $(NAME).
func (p *pod) environment(from image) ([]string, func(string) string) {
	env := append(slices.Clone(from.env), "KUBERNETES_SERVICE_HOST="+gateway, "KUBERNETES_SERVICE_PORT=443")
	var pairs []string
	expand := func(text string) string { return strings.NewReplacer(pairs...).Replace(text) }
	for _, e := range p.Spec.Containers[0].Env {
		value := expand(e.Value)
		switch source := e.ValueFrom; {
		case source == nil:
		case source.FieldRef != nil:
			value = map[string]string{"metadata.name": p.Name, "metadata.uid": string(p.UID), "status.podIP": p.ip}[source.FieldRef.FieldPath]
		case source.SecretKeyRef != nil:
			value = string(p.node.secret(source.SecretKeyRef.Name)[source.SecretKeyRef.Key])
		default:
			value = get[core.ConfigMap](p.node.release, "configmaps/"+source.ConfigMapKeyRef.Name).Data[source.ConfigMapKeyRef.Key]
		}
		if value == "" {
			p.node.t.Fatalf("%s: %s has no value", p.Name, e.Name)
		}
		env, pairs = append(env, e.Name+"="+value), append(pairs, "$("+e.Name+")", value)
	}
	return env, expand
}

// volume fills a volume's folder as the kubelet does, behind the link "..data", and returns it.
func (p *pod) volume(name string) string {
	t, group := p.node.t, int(*p.Spec.SecurityContext.FSGroup)
	v := p.Spec.Volumes[slices.IndexFunc(p.Spec.Volumes, func(v core.Volume) bool { return v.Name == name })]
	dir := filepath.Join(p.dir, name)
	must(t, os.MkdirAll(dir, 0o700))
	must(t, os.Chown(dir, 0, group))
	must(t, os.Chmod(dir, 0o770))
	files, mode := map[string][]byte{}, int32(0)
	switch {
	case v.Projected != nil:
		files = map[string][]byte{"token": []byte(p.node.token(p.Spec.ServiceAccountName)), "ca.crt": p.node.ca, "namespace": []byte(p.Namespace)}
	case v.ConfigMap != nil:
		for key, value := range get[core.ConfigMap](p.node.release, "configmaps/"+v.ConfigMap.Name).Data {
			files[key] = []byte(value)
		}
	case v.Secret != nil:
		all := p.node.secret(v.Secret.SecretName)
		for _, item := range v.Secret.Items {
			files[item.Path] = all[item.Key]
		}
		if mode = *v.Secret.DefaultMode; v.Secret.Items == nil {
			files = all
		}
	default:
		return dir
	}
	version := ".." + rand.Text()
	must(t, os.Mkdir(filepath.Join(dir, version), 0o755))
	for file, content := range files {
		must(t, os.WriteFile(filepath.Join(dir, version, file), content, os.FileMode(cmp.Or(mode, 0o644))))
		must(t, os.Chown(filepath.Join(dir, version, file), 0, group))
		_ = os.Symlink("..data/"+file, filepath.Join(dir, file)) // it is there on a refill
	}
	must(t, os.Symlink(version, dir+"/..next"))
	must(t, os.Rename(dir+"/..next", dir+"/..data"))
	return dir
}
