//go:build linux

package local

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// stage is covered with a private file system that holds the agent and its
	// state. Every distribution has it, little depends on it, and anyone can reach it.
	stage = "/srv"
	// nobody runs the workspaces of a control plane that is root: root without
	// its capabilities still owns /etc and the disks.
	nobody = 65534
)

// escapes are sockets whose servers would run a command outside the namespaces.
var escapes = []string{"/run/user", "/run/dbus", "/run/docker.sock", "/run/containerd", "/run/podman"}

// requestNamespaces gives a process its own mounts, processes, shared memory and
// host name. The network stays shared, since the control plane is on loopback.
func requestNamespaces(attr *syscall.SysProcAttr, o orders) {
	attr.Cloneflags = unix.CLONE_NEWNS | unix.CLONE_NEWPID | unix.CLONE_NEWIPC | unix.CLONE_NEWUTS
	if o.UID != 0 {
		attr.Cloneflags |= unix.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{ContainerID: 0, HostID: o.UID, Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{ContainerID: 0, HostID: o.GID, Size: 1}}
	}
}

// unprivileged returns an identity for the agent that cannot undo the init's mounts.
func unprivileged(o orders) (attr *syscall.SysProcAttr, uid, gid int) {
	if o.UID == 0 {
		return &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}, nobody, nobody
	}
	return &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: o.UID, HostID: 0, Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{ContainerID: o.GID, HostID: 0, Size: 1}},
	}, o.UID, o.GID
}

// furnish arranges the init's new namespaces for the agent.
func furnish(o orders) (view, error) {
	identity, uid, gid := unprivileged(o)
	v := view{agent: stage + "/bin/vmagent", state: stage + "/berth", identity: identity}
	unix.Umask(0o022)

	// What comes from outside is picked up first, as the mounts may cover it.
	state, err := os.Open(o.Dir.state())
	if err != nil {
		return v, err
	}
	defer state.Close()
	files := map[string][]byte{
		stage + "/etc/passwd": prepend(fmt.Sprintf("berth:x:%d:%d::%s/home:/bin/bash\n", uid, gid, v.state), "/etc/passwd"),
		stage + "/etc/hosts":  fmt.Appendf(prepend("", "/etc/hosts"), "\n127.0.1.1 %s\n", o.Name),
	}
	if o.Agent != "" {
		if files[v.agent], err = os.ReadFile(o.Agent); err != nil {
			return v, err
		}
	}
	if roots, err := os.ReadFile(o.Roots); err == nil {
		v.roots = stage + "/etc/roots.pem"
		files[v.roots] = roots
	}
	if o.UID == 0 {
		if err := handOver(o.Dir.state()); err != nil {
			return v, err
		}
	}

	// This comes before all other mounts, or they would show outside.
	if err := mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return v, err
	}
	return v, errors.Join(
		mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""),
		mount("tmpfs", "/dev/shm", "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, "mode=1777"),
		mount("devpts", "/dev/pts", "devpts", unix.MS_NOSUID|unix.MS_NOEXEC, "newinstance,ptmxmode=0666,mode=0600"),
		mount("/dev/pts/ptmx", "/dev/ptmx", "", unix.MS_BIND, ""),
		hide(append(o.Hidden, escapes...)),
		mount("tmpfs", stage, "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, "mode=755"),
		write(files),
		os.Mkdir(v.state, 0o755),
		mount(fmt.Sprintf("/proc/self/fd/%d", state.Fd()), v.state, "", unix.MS_BIND, ""),
		mount(stage+"/etc/passwd", "/etc/passwd", "", unix.MS_BIND, ""),
		mount(stage+"/etc/hosts", "/etc/hosts", "", unix.MS_BIND, ""),
		unix.Sethostname([]byte(o.Name)),
		unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0),
	)
}

func mount(source, target, fsType string, flags uintptr, options string) error {
	if err := unix.Mount(source, target, fsType, flags, options); err != nil {
		return fmt.Errorf("mount %s: %w", target, err)
	}
	return nil
}

// hide covers each path that exists with something empty.
func hide(paths []string) (err error) {
	for _, path := range paths {
		switch info, statErr := os.Stat(path); {
		case statErr != nil || filepath.Clean(path) == "/":
		case info.IsDir():
			err = errors.Join(err, mount("tmpfs", path, "tmpfs", unix.MS_RDONLY, "mode=755"))
		default:
			err = errors.Join(err, mount("/dev/null", path, "", unix.MS_BIND, ""))
		}
	}
	return err
}

func write(files map[string][]byte) (err error) {
	for path, data := range files {
		err = errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, data, 0o555))
	}
	return err
}

// prepend returns a line and then a file's contents, if it has any.
func prepend(line, path string) []byte {
	data, _ := os.ReadFile(path)
	return append([]byte(line), data...)
}

// handOver gives nobody a state directory that is new, or was last used without isolation.
func handOver(dir string) error {
	var stat unix.Stat_t
	if err := unix.Stat(dir, &stat); err != nil || stat.Uid == nobody {
		return err
	}
	return filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		return errors.Join(err, os.Lchown(path, nobody, nobody))
	})
}
