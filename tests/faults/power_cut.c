/* An LD_PRELOAD library that notes what a power cut could not take away. power.py does the cutting.
 *
 * When a file in $POWER_FOLDER is synced, its content is copied to $POWER_DISK/INODE.data. When the folder
 * is, its names go to $POWER_DISK/names. A link in $POWER_DISK keeps each inode from being used again.
 * Once $POWER_DISK/stop links to a number, 2n - 1 kills the process just before its nth next sync, and 2n after.
 */
#define _GNU_SOURCE
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static long moments;

static void pass_moment(int disk) {
    char stop_at[16] = "";
    if (readlinkat(disk, "stop", stop_at, sizeof stop_at - 1) > 0 && ++moments == atol(stop_at)) raise(SIGKILL);
}

static void pin(int folder, const char *name, int disk, ino_t inode) {
    char link_name[32];
    snprintf(link_name, sizeof link_name, "%lu.link", (unsigned long)inode);
    linkat(folder, name, disk, link_name, 0);
}

static void list_names(const char *path, int disk, int draft) {
    DIR *folder = opendir(path);
    struct stat file;
    for (struct dirent *entry; (entry = readdir(folder));) {
        if (fstatat(dirfd(folder), entry->d_name, &file, 0) || !S_ISREG(file.st_mode)) continue;
        pin(dirfd(folder), entry->d_name, disk, file.st_ino);
        dprintf(draft, "%lu %s\n", (unsigned long)file.st_ino, entry->d_name);
    }
    closedir(folder);
}

static void copy_content(int fd, const char *path, int draft) {
    /* Closing a second descriptor would drop SQLite's locks, so only a write-only file gets one. */
    int source = (fcntl(fd, F_GETFL) & O_ACCMODE) == O_WRONLY ? open(path, O_RDONLY) : fd;
    off_t offset = 0;
    ssize_t copied;
    while ((copied = sendfile(draft, source, &offset, 1 << 24)) > 0) {}
    if (copied < 0) abort();
    if (source != fd) close(source);
}

int fsync(int fd) {
    const char *folder = getenv("POWER_FOLDER");
    char link_path[32], path[PATH_MAX] = "", name[32] = "names";
    struct stat file;
    snprintf(link_path, sizeof link_path, "/proc/self/fd/%d", fd);
    if (!folder || readlink(link_path, path, sizeof path - 1) < 0 || strncmp(path, folder, strlen(folder)) ||
        fstat(fd, &file))
        return syscall(SYS_fsync, fd);

    pthread_mutex_lock(&lock);
    int disk = open(getenv("POWER_DISK"), O_RDONLY);
    pass_moment(disk);
    int draft = openat(disk, "draft", O_WRONLY | O_CREAT | O_TRUNC, 0600);
    if (draft < 0) abort();
    if (S_ISDIR(file.st_mode)) {
        list_names(folder, disk, draft);
    } else {
        pin(AT_FDCWD, path, disk, file.st_ino);
        copy_content(fd, path, draft);
        snprintf(name, sizeof name, "%lu.data", (unsigned long)file.st_ino);
    }
    if (renameat(disk, "draft", disk, name)) abort();
    close(draft);
    pass_moment(disk);
    close(disk);
    pthread_mutex_unlock(&lock);
    return 0;
}

int fdatasync(int fd) { return fsync(fd); }
