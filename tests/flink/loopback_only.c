/* Preloaded into the test cluster: a bind to every interface becomes one to loopback.
 * The gRPC servers that a task manager opens for its Python workers have no setting for this. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netinet/in.h>

int bind(int socket, __CONST_SOCKADDR_ARG given, socklen_t length) {
    int (*next)(int, const void *, socklen_t) = dlsym(RTLD_NEXT, "bind");
    const struct sockaddr *address = given.__sockaddr__;
    if (address->sa_family == AF_INET) {
        struct sockaddr_in local = *given.__sockaddr_in__;
        if (local.sin_addr.s_addr == htonl(INADDR_ANY))
            local.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        return next(socket, &local, sizeof local);
    }
    if (address->sa_family == AF_INET6) {
        struct sockaddr_in6 local = *given.__sockaddr_in6__;
        if (IN6_IS_ADDR_UNSPECIFIED(&local.sin6_addr))
            local.sin6_addr = in6addr_loopback;
        return next(socket, &local, sizeof local);
    }
    return next(socket, address, length);
}
