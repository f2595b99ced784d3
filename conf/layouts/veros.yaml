# Veros: its HDF5 restart, and its snapshots. The restart has no positions, and takes them from a snapshot:
# the library's first file, or the one that `grid` names.
signature:
  - variables: [core/tau, core/taum1, core/temp]
  - variables: [tau, taum1, taup1, temp]
  - attributes: [veros_version]
analysed: [temp, salt, u, v, psi, ssh]
cases:
  - signature:
      - variables: [core/tau, core/taum1, core/temp]
      - variables: [tau, taum1, taup1, temp]
    group: core
    dimensions:
      xt: {role: x, ghost: 2, walls: true}
      xu: {role: x, ghost: 2, walls: true}
      yt: {role: y, ghost: 2, walls: true}
      yu: {role: y, ghost: 2, walls: true}
      zt: vertical
      zw: vertical
      time_level: {role: time_level, current: tau}
    variables:
      time: {attributes: {units: seconds}}
      temp:
        dimensions: [xt, yt, zt, time_level]
        attributes: {long_name: Temperature, units: degC}
      salt:
        dimensions: [xt, yt, zt, time_level]
        attributes: {long_name: Salinity, units: g/kg}
      u:
        dimensions: [xu, yt, zt, time_level]
        attributes: {long_name: Zonal velocity, units: m/s}
      v:
        dimensions: [xt, yu, zt, time_level]
        attributes: {long_name: Meridional velocity, units: m/s}
      psi:
        dimensions: [xu, yu, time_level]
        attributes: {long_name: Streamfunction}
      ssh:
        dimensions: [xt, yt]
        attributes: {long_name: Sea surface height, units: m}
      tke: {dimensions: [xt, yt, zw, time_level]}
      eke: {dimensions: [xt, yt, zw, time_level]}
    derived: [w, rho, Nsqr, Hd, int_drhodT, int_drhodS]
constraints:
  seawater: {temperature: temp, salinity: salt}
